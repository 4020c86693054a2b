using System.Buffers.Binary;
using System.Diagnostics.CodeAnalysis;
using System.Text.RegularExpressions;
using Akka.Configuration;
using Akka.Remote.Transport;
using Google.Protobuf;
using Wire.Akka.Tests.Support;

namespace Wire.Akka.Tests;

/// <summary>The test plays Akka above the transport, and the peer on a bare stream below it.</summary>
[SuppressMessage("Design", "CA1001", Justification = "xUnit disposes it through IAsyncLifetime.")]
public sealed class ConnectionTests : IAsyncLifetime
{
    /// <summary>More than the peer can hold unread.</summary>
    private static readonly ByteString TooMuch = Numbered(0, size: 16 << 20);

    private readonly WireNode _peer = WireNode.Start(new WireOptions { ReceiveBudget = 8 << 20 });
    private readonly Probe _events = new();
    private TestSystem _system;
    private WireTransport _transport;
    private AssociationHandle _handle;
    private WireStream _stream;

    public Task InitializeAsync() => Task.CompletedTask;

    public async Task DisposeAsync()
    {
        await _peer.DisposeAsync();
        await _transport.Shutdown();
        await _system.DisposeAsync();
    }

    [Fact]
    public async Task Messages_that_arrive_before_the_read_handler_wait_for_it_and_the_end_follows_them()
    {
        await ConnectAsync();
        await _stream.WriteAsync((byte[])[.. Frame(Numbered(0)), .. Frame(Numbered(1))], completeWrites: true);
        await _stream.WritesClosed.WaitAsync(Probe.Patience);
        await _peer.DisposeAsync();

        _handle.ReadHandlerSource.SetResult(_events);

        (await _events.NextAsync<InboundPayload>()).Payload.Should().Equal(Numbered(0));
        (await _events.NextAsync<InboundPayload>()).Payload.Should().Equal(Numbered(1));
        await _events.NextAsync<Disassociated>();
    }

    [Fact]
    public async Task Frames_are_whole_however_the_stream_cuts_them()
    {
        await ConnectAsync();
        _handle.ReadHandlerSource.SetResult(_events);
        int[] sizes = [4, 16_372, 4, 16_380, 16_381, 128_006, 5, 70_000, 4];

        foreach (byte[] piece in sizes.SelectMany(size => Frame(Numbered(size, size))).Chunk(1_021))
        {
            await _stream.WriteAsync(piece);
        }

        foreach (int size in sizes)
        {
            (await _events.NextAsync<InboundPayload>()).Payload.Equals(Numbered(size, size)).Should().BeTrue();
        }
    }

    [Fact]
    public async Task Full_queue_refuses_a_write_and_all_that_it_took_arrives_before_the_end()
    {
        await ConnectAsync();
        _handle.ReadHandlerSource.SetResult(_events);
        ByteString reason = Numbered(3, size: 4);
        _handle.Write(Numbered(1)).Should().BeTrue();
        Stall();

        _handle.Write(Numbered(2)).Should().BeFalse();
        _handle.Write(reason).Should().BeTrue("Akka writes its reason for disassociating only once");
        Task<bool> flushed = _transport.Shutdown();

        _handle.Write(reason).Should().BeFalse();
        using var arrived = new MemoryStream();
        await _stream.CopyToAsync(arrived).WaitAsync(Probe.Patience);
        await _stream.DisposeAsync();
        byte[] expected = [.. Frame(Numbered(1)), .. Frame(TooMuch), .. Frame(reason)];
        arrived.ToArray().AsSpan().SequenceEqual(expected).Should().BeTrue();
        (await flushed.WaitAsync(Probe.Patience)).Should().BeTrue();
    }

    [Fact]
    public async Task Peer_that_goes_is_a_disassociation_and_what_was_queued_for_it_is_logged()
    {
        await ConnectAsync();
        _handle.ReadHandlerSource.SetResult(_events);
        Stall();

        await _peer.DisposeAsync();

        await _events.NextAsync<Disassociated>();
        _handle.Write(Numbered(0)).Should().BeFalse();
        Unsent(await _system.WarningAsync("was cut")).Should().BePositive();
    }

    [Fact]
    public async Task Shutdown_gives_up_on_a_peer_that_does_not_read_and_says_so()
    {
        await ConnectAsync("akka.remote.flush-wait-on-shutdown = 100ms");
        _handle.ReadHandlerSource.SetResult(_events);
        Stall();

        (await _transport.Shutdown().WaitAsync(Probe.Patience)).Should().BeFalse();

        Unsent(await _system.WarningAsync("flush-wait-on-shutdown")).Should().BePositive();
    }

    [Theory]
    [InlineData(128_007, "128007 bytes, and maximum-frame-size is 128000b")]
    [InlineData(-1, "4294967295 bytes")]
    [InlineData(10, "ended inside a message")]
    public async Task Bad_frame_is_a_disassociation_with_its_reason_logged(int length, string reason)
    {
        await ConnectAsync();
        _handle.ReadHandlerSource.SetResult(_events);

        await _stream.WriteAsync(Numbered(length, size: 4).Memory, completeWrites: true);

        await _events.NextAsync<Disassociated>();
        await _system.WarningAsync(reason);
    }

    [Fact]
    public async Task Connection_that_Akka_never_takes_is_closed()
    {
        await ConnectAsync("akka.remote.handshake-timeout = 100ms");

        await FluentActions.Awaiting(() => _stream.ReadAsync(new byte[1]).AsTask().WaitAsync(Probe.Patience))
            .Should().ThrowAsync<IOException>();
    }

    [Fact]
    public async Task One_peer_gets_64_connections_and_no_more()
    {
        await ConnectAsync("akka.remote.handshake-timeout = 10 minutes");
        List<Task<int>> reads = [_stream.ReadAsync(new byte[1]).AsTask()];

        while (reads.Count < 65)
        {
            reads.Add((await _stream.Peer.OpenStreamAsync("akka/test")).ReadAsync(new byte[1]).AsTask());
        }

        Task<int> closed = await Task.WhenAny(reads).WaitAsync(Probe.Patience);
        reads.Where(read => read.IsCompleted).Should().Equal(closed);
    }

    private static int Unsent(string warning) => int.Parse(Regex.Match(warning, @"not sent: (\d+)").Groups[1].Value, provider: null);

    private static ByteString Numbered(int number, int size = 1_000)
    {
        byte[] bytes = new byte[size];
        new Random(number).NextBytes(bytes);
        BinaryPrimitives.WriteInt32LittleEndian(bytes, number);
        return ByteString.CopyFrom(bytes);
    }

    private static byte[] Frame(ByteString message) => [.. Numbered(message.Length, size: 4).Span, .. message.Span];

    private void Stall() => _handle.Write(TooMuch).Should().BeTrue();

    private async Task ConnectAsync(string hocon = "")
    {
        _system = new TestSystem(ActorSystem.Create("test", ConfigurationFactory.ParseString(hocon).WithFallback(TestSystem.Quiet)));
        _transport = new WireTransport(_system.System, "port = 0, send-buffer-size = 4KiB");
        (Address address, TaskCompletionSource<IAssociationEventListener> ready) = await _transport.Listen();
        WireNodeHandle toTransport = await _peer.ConnectAsync($"{address.Host}:{address.Port}");
        _stream = await toTransport.OpenStreamAsync("akka/test");

        // Only now, as the call must wait for Akka to be ready.
        var calls = new Probe();
        ready.SetResult(calls);
        _handle = (await calls.NextAsync<InboundAssociation>()).Association;
    }
}
