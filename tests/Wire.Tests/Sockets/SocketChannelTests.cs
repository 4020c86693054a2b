using Wire.Platform;
using Wire.Sockets;
using Wire.Tests.Platform;

namespace Wire.Tests.Sockets;

public sealed class SocketChannelTests : IDisposable
{
    private const int Largest = SocketChannelWriter.MaxBodySize;

    private readonly FakeStreamSocket _socket = new();
    private readonly CountingPool _pool = new();
    private readonly SocketChannelWriter _writer;
    private readonly SocketChannelReader _reader;
    private readonly List<byte[]> _received = [];

    public SocketChannelTests()
    {
        _writer = new SocketChannelWriter(_socket, _pool);
        _reader = new SocketChannelReader(_socket, _pool);
    }

    public void Dispose()
    {
        _writer.Dispose();
        _reader.Dispose();
        _pool.BytesOnLoan.Should().Be(0, "disposal returns every buffer");
    }

    [Fact]
    public void Frame_is_the_magic_number_a_big_endian_length_and_the_body()
    {
        Span<byte> body = _writer.GetBody(300);
        body.Length.Should().Be(300);
        body.Fill(0xAB);
        _writer.Commit(258);

        _writer.PendingBytes.Should().Be(266);
        _writer.Flush().Should().BeTrue();
        Convert.ToHexString(_socket.InFlight).Should().Be("4579120D00000102" + string.Concat(Enumerable.Repeat("AB", 258)));
    }

    [Fact]
    public void Frames_survive_a_split_at_every_byte_position()
    {
        // Together they overflow a stranger's buffer, so some splits move a frame to a new one.
        byte[][] bodies = BackEnds.RandomBytes(1, 1_024, 7, 1_024, 1_024, 300, 1_024, 2);
        int total = bodies.Sum(body => SocketChannelWriter.HeaderSize + body.Length);
        using var writer = new SocketChannelWriter(_socket);
        for (int split = 0; split <= total; split++)
        {
            Write(writer, bodies);
            _socket.SendAllowance = split;
            writer.Flush().Should().BeTrue();
            writer.PendingBytes.Should().Be(total - split);
            ReadAll();

            _socket.SendAllowance = int.MaxValue;
            writer.Flush().Should().BeTrue();
            ReadAll();
            ExpectReceived(bodies);
        }
    }

    [Theory]
    [InlineData(1_024, 1)]
    [InlineData(1_024, 5_000)]
    [InlineData(Largest, 3_000)]
    [InlineData(Largest, 600_000)]
    public void Frames_survive_random_short_writes_and_reads(int maxBody, int maxStep)
    {
        var random = new Random(maxStep);
        byte[][] bodies = BackEnds.RandomBytes(Enumerable.Range(0, 60).Select(index => index % 3 == 0 ? maxBody : random.Next(1, maxBody)));
        _reader.MaxBodySize = maxBody;

        for (int step = 0; step < bodies.Length || _writer.PendingBytes > 0 || !_socket.InFlight.IsEmpty; step++)
        {
            Write(_writer, bodies.Skip(step).Take(1));
            _writer.GetBody(random.Next(1, Largest)).Fill(0xDD);
            _socket.SendAllowance = random.Next(maxStep + 1);
            _socket.ReceiveAllowance = random.Next(maxStep + 1);
            _writer.Flush().Should().BeTrue();
            ReadAll();
        }

        ExpectReceived(bodies);
    }

    [Fact]
    public void Limit_can_rise_while_the_next_frame_is_half_read()
    {
        byte[][] bodies = BackEnds.RandomBytes(100, Largest, Largest);
        Write(_writer, bodies);
        _writer.Flush();

        _reader.Fill().Should().BeInRange(200, 4_096);
        _reader.TryRead(out Span<byte> greeting).Should().Be(PacketStatus.Frame);
        _received.Add(greeting.ToArray());
        _reader.MaxBodySize = Largest;
        _reader.TryRead(out _).Should().Be(PacketStatus.Incomplete);
        ReadAll();

        ExpectReceived(bodies);
    }

    [Theory]
    [InlineData("44")]
    [InlineData("4578")]
    [InlineData("457913")]
    [InlineData("4579120A")]
    [InlineData("4579120D00000000")]
    [InlineData("4579120D00000401")]
    [InlineData("4579120D7FFFFFFF")]
    [InlineData("4579120DFFFFFFFF")]
    public void Bad_header_is_malformed_at_its_first_wrong_field_and_sizes_no_buffer(string hex)
    {
        foreach (byte next in Convert.FromHexString(hex))
        {
            _reader.TryRead(out _).Should().Be(PacketStatus.Incomplete);
            _socket.Send([next]);
            _reader.Fill().Should().Be(1);
        }

        _reader.TryRead(out _).Should().Be(PacketStatus.Malformed);
        _pool.BytesOnLoan.Should().Be(4_096);
    }

    [Fact]
    public void Many_frames_leave_in_few_sends()
    {
        Write(_writer, BackEnds.RandomBytes(Enumerable.Repeat(1_000, 500)));

        _writer.Flush();

        _socket.Sends.Should().Be(2);
    }

    [Fact]
    public void Abandoned_body_and_empty_receive_leave_no_buffer_behind()
    {
        _writer.GetBody(10);
        _writer.Flush().Should().BeTrue();
        _reader.Fill().Should().Be(0);
        _pool.BytesOnLoan.Should().Be(0);

        // The fourth body does not fit the first segment.
        Write(_writer, BackEnds.RandomBytes(Largest, Largest, Largest));
        _writer.GetBody(Largest);
        _writer.Flush().Should().BeTrue();
        _pool.BytesOnLoan.Should().Be(0);
    }

    [Fact]
    public void Closed_socket_is_reported_after_the_frames_that_came_before()
    {
        Write(_writer, [[1]]);
        _writer.Flush();
        _socket.Dispose();
        Write(_writer, [[2]]);

        _writer.Flush().Should().BeFalse();
        ReadAll().Should().Be(IStreamSocket.Closed);
        _received.Should().ContainSingle().Which.Should().Equal(1);
    }

    [Fact]
    public void Disposal_between_two_frames_ends_the_reading_and_leaves_the_socket_open()
    {
        Write(_writer, [[1], [2]]);
        _writer.Flush();
        _reader.Fill();
        _reader.TryRead(out _).Should().Be(PacketStatus.Frame);

        _reader.Dispose();
        _writer.Dispose();

        _reader.TryRead(out _).Should().Be(PacketStatus.Incomplete);
        _reader.Fill().Should().Be(IStreamSocket.Closed);
        _writer.Flush().Should().BeFalse();
        _socket.IsClosed.Should().BeFalse();
    }

    [Theory]
    [InlineData(0, 0)]
    [InlineData(Largest + 1, 1)]
    [InlineData(10, 0)]
    [InlineData(10, 11)]
    public void Writer_refuses_a_frame_that_no_reader_would_take(int room, int size)
    {
        Action write = () =>
        {
            _writer.GetBody(room);
            _writer.Commit(size);
        };

        write.Should().Throw<ArgumentOutOfRangeException>();
        _writer.PendingBytes.Should().Be(0);
    }

    private static void Write(SocketChannelWriter writer, IEnumerable<byte[]> bodies)
    {
        foreach (byte[] body in bodies)
        {
            body.CopyTo(writer.GetBody(body.Length));
            writer.Commit(body.Length);
        }
    }

    private int ReadAll()
    {
        int filled;
        while ((filled = _reader.Fill()) > 0)
        {
            PacketStatus status;
            while ((status = _reader.TryRead(out Span<byte> body)) == PacketStatus.Frame)
            {
                _received.Add(body.ToArray());
                body.Clear();
            }

            status.Should().Be(PacketStatus.Incomplete);
        }

        return filled;
    }

    private void ExpectReceived(byte[][] bodies)
    {
        _received.Should().Equal(bodies, (actual, expected) => actual.AsSpan().SequenceEqual(expected));
        _pool.BytesOnLoan.Should().Be(0, "an idle channel holds no buffer");
        _received.Clear();
    }
}
