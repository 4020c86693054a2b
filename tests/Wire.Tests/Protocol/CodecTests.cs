using CsCheck;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;
using Wire.Tests.Hostile;

namespace Wire.Tests.Protocol;

public sealed class CodecTests
{
    // Every width is as likely as any other, so most are past 2^32.
    private static readonly Gen<long> Numbers = Gen.Select(Gen.Long[0, Packet.MaxNumber], Gen.Int[0, 62], (value, shift) => value >> shift);
    private static readonly Gen<byte[]> Bytes = Gen.Byte.Array[0, 100];
    private static readonly Gen<byte[]> Randoms = Gen.Byte.Array[Greeting.RandomSize];
    private static readonly Gen<Endpoint> Endpoints =
        Gen.Select(Gen.ULong, Gen.ULong, Gen.UShort[1, ushort.MaxValue], (high, low, port) => new Endpoint(high, low, port));
    private static readonly Secret Forth = Secret.From(new byte[Secret.Size]);
    private static readonly Secret Back = Forth.Derive("back"u8, []);
    private static readonly SessionSecrets Author = new(Forth, Back);
    private static readonly SessionSecrets Reader = new(Back, Forth);

    [Fact]
    public void Frames_of_any_type_come_back_as_written() => Gen.Select(Gen.Byte, Numbers.Array[0, 5], Bytes).Array[0, 6].ForAll(frames =>
    {
        var reader = new FrameReader([.. frames.SelectMany(frame => Frame.Of((FrameType)frame.Item1, frame.Item2, frame.Item3))]);
        foreach ((byte type, long[] numbers, byte[] rest) in frames)
        {
            Assert.True(reader.TryReadFrame(out FrameType readType, out FrameReader body));
            Assert.Equal(type, (byte)readType);
            foreach (long number in numbers)
            {
                Assert.Equal(number, body.ReadNumber());
            }

            Assert.Equal(rest, body.Rest.ToArray());
        }

        Assert.False(reader.TryReadFrame(out _, out _));
    });

    [Fact]
    public void Frame_or_number_that_is_cut_anywhere_is_a_violation() => Numbers.ForAll(
        number =>
        {
            byte[] frame = Frame.Of(FrameType.Status, number);
            for (int length = 1; length < frame.Length; length++)
            {
                Assert.Throws<PeerViolationException>(() => Frame.Parse(frame.AsSpan(0, length)));
                Assert.Throws<PeerViolationException>(() => new FrameReader(frame.AsSpan(FrameWriter.HeaderSize..^1)).ReadNumber());
            }
        },
        cases: 60);

    [Fact]
    public void Any_bytes_read_as_a_number_in_range_or_as_a_violation() =>
        Gen.Select(Gen.Byte[0x80, 0xFF].Array[0, 10], Gen.Byte).ForAll(input =>
        {
            long number = 0;
            Exception error = Record.Exception(() => number = new FrameReader([.. input.Item1, input.Item2]).ReadNumber());
            Assert.True(error is PeerViolationException || (error is null && number is >= 0 and <= Packet.MaxNumber));
        });

    [Fact]
    public void Padding_fills_a_packet_with_one_frame_of_zeros() => Gen.Int[FrameWriter.HeaderSize, 9_000].ForAll(size =>
    {
        byte[] packet = [.. Enumerable.Repeat((byte)0xFF, size)];
        new FrameWriter(packet).PadToEnd();
        Frame frame = Assert.Single(Frame.Parse(packet));
        Assert.True(frame.Type == FrameType.Padding && !frame.Body.AsSpan().ContainsAnyExcept((byte)0));
    });

    [Fact]
    public void Message_header_is_read_back_once_it_is_whole() =>
        Gen.Select(Gen.Enum<MessageKind>(), Gen.Int[0, MessageHeader.MaxLength], Gen.Long).ForAll(input =>
        {
            var header = new MessageHeader(input.Item1, input.Item2, input.Item1 == MessageKind.Message ? 0 : input.Item3);
            byte[] bytes = Frame.Header(header.Length, header.Kind, header.RequestId);
            Assert.True(MessageHeader.TryRead(bytes, out MessageHeader read));
            Assert.Equal(header, read);
            Assert.DoesNotContain(
                Enumerable.Range(0, bytes.Length), length => MessageHeader.TryRead(bytes.AsSpan(0, length), out _));
        });

    [Fact]
    public void Transport_header_keeps_its_id_and_number() => Gen.Select(Gen.Long, Numbers).ForAll(input =>
    {
        byte[] packet = new byte[Packet.TransportHeaderSize];
        Packet.WriteTransportHeader(packet, input.Item1, input.Item2);
        Assert.Equal(
            (PacketType.Transport, input.Item1, input.Item2),
            (Packet.TypeOf(packet), Packet.IdOf(packet), Packet.NumberOf(packet)));
    });

    [Fact]
    public void Cookie_changes_no_other_part_of_a_first_flight() =>
        Gen.Select(Gen.Long, Bytes, Gen.Byte.Array[CookieJar.Size]).ForAll(input =>
        {
            byte[] flight = FirstFlight.Create(input.Item1, input.Item2);
            input.Item3.CopyTo(FirstFlight.CookieOf(flight));
            Assert.Equal(
                (PacketType.FirstFlight, input.Item1, Packet.Version),
                (Packet.TypeOf(flight), Packet.IdOf(flight), FirstFlight.VersionOf(flight)));
            Assert.Equal(input.Item2, FirstFlight.NoiseMessageOf(flight).ToArray());
            Assert.NotEqual(FirstFlight.Prologue(input.Item1), FirstFlight.Prologue(input.Item1 ^ 1));
        });

    [Fact]
    public void Node_info_comes_back_whatever_follows_it_and_not_when_cut() =>
        Gen.Select(
            Gen.UInt,
            Gen.Long.Array[3],
            Gen.Int[0, int.MaxValue],
            Gen.Byte[1, PacketSealer.DefaultKeyLifetimeLog2],
            Endpoints,
            Gen.Byte.Array[NodeId.Size],
            Bytes).ForAll(input =>
        {
            var (features, numbers, size, lifetime, endpoint, id, extra) = input;
            var bits = (Features)(features & 0xFF_FFFF);
            var info = new NodeInfo(bits, numbers[0], numbers[1], numbers[2], size, lifetime, endpoint, new NodeId(id))
            {
                StreamSlots = (byte)(features >> 24),
            };
            Assert.True(NodeInfo.TryRead([.. info.ToBytes(), .. extra], out NodeInfo read));
            Assert.Equal(info, read);
            Assert.False(NodeInfo.TryRead(info.ToBytes().AsSpan(..^1), out _));
        });

    [Fact]
    public void Verdict_opens_only_whole_and_for_the_other_side() => Gen.Select(Gen.Byte, Gen.Long, Gen.Int[0, 1 << 20]).ForAll(input =>
    {
        var verdict = new Verdict((Outcome)input.Item1, input.Item2);
        byte[] packet = verdict.Seal(input.Item2, Author);
        Assert.False(Verdict.TryOpen(packet.WithBitFlipped(input.Item3 % (8 * packet.Length)), Reader, out _));
        Assert.False(Verdict.TryOpen([.. packet[..^1]], Reader, out _));
        Assert.False(Verdict.TryOpen([.. packet], Author, out _));
        Assert.True(Verdict.TryOpen(packet, Reader, out Verdict read));
        Assert.Equal(verdict, read);
    });

    [Fact]
    public void Hello_opens_only_whole_and_for_the_other_side() =>
        Gen.Select(Randoms, Numbers, Endpoints, Gen.Bool, Gen.Int[0, 1 << 20]).ForAll(input =>
        {
            var hello = new HelloMessage(input.Item1, input.Item2, input.Item3, input.Item4);
            byte[] packet = hello.Seal(5, Author);
            Assert.Null(HelloMessage.Open(packet.WithBitFlipped(input.Item5 % (8 * packet.Length)), Reader));
            Assert.Null(HelloMessage.Open([.. packet[..(input.Item5 % packet.Length)]], Reader));
            Assert.Null(HelloMessage.Open([.. packet], Author));
            HelloMessage read = HelloMessage.Open(packet, Reader);
            Assert.Equal(hello.Random, read.Random);
            Assert.Equal(hello, read with { Random = hello.Random });
        });

    [Fact]
    public void Response_answers_one_hello_and_no_other() => Gen.Select(Randoms, Randoms, Numbers, Endpoints, Gen.Byte).ForAll(input =>
    {
        var hello = new HelloMessage(input.Item1, 1, default, false);
        var response = new HelloResponseMessage(input.Item2, input.Item3, input.Item4, (HelloAnswer)input.Item5);
        byte[] packet = response.Seal(5, Author, hello);
        Assert.Null(HelloResponseMessage.Open([.. packet], Reader, hello with { Random = hello.Random.WithBitFlipped(input.Item5) }));
        Assert.Null(HelloMessage.Open([.. packet], Reader));
        HelloResponseMessage read = HelloResponseMessage.Open(packet, Reader, hello);
        Assert.Equal(response.Random, read.Random);
        Assert.Equal(response, read with { Random = response.Random });
    });
}
