using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

public sealed class RelayGuardTests : IDisposable
{
    private readonly MockNode _node = new(new WireOptions { AllowRelay = true });
    private readonly RawPeer _near;
    private readonly RawPeer _far;

    public RelayGuardTests() => (_near, _far) = (new RawPeer(_node, 1).Associate(), new RawPeer(_node, 2).Associate());

    public void Dispose() => _node.Dispose();

    [Fact]
    public void Node_does_not_relay_by_default()
    {
        using var node = new MockNode();
        RawPeer near = new RawPeer(node, 1).Associate(), far = new RawPeer(node, 2).Associate();

        near.Send(To(far, [1]));

        Relayed(far).Should().BeEmpty();
        node.Dropped(DropReason.NotRelayed).Should().Be(1);
    }

    [Fact]
    public void Relay_names_the_true_sender()
    {
        _near.Send(To(_far, [1]));

        Relayed(_far).Single().Body
            .Should().Equal(Frame.Relay(FrameType.RelayFrom, _near.Id, _near.Endpoint, [1])[FrameWriter.HeaderSize..]);
    }

    [Fact]
    public void One_peer_gets_a_bounded_rate_and_leaves_room_for_another()
    {
        const int bytesPerSecond = 4 * 1024 * 1024;
        long start = _node.Platform.Now;
        for (int index = 0; index < 6_000; index++)
        {
            _near.Send(To(_far, new byte[1_000]));
        }

        long allowed = bytesPerSecond * (Time.Second + _node.Platform.Now - start) / Time.Second;
        (Relayed(_far).Count * 1_000L).Should().BeInRange(bytesPerSecond / 2, allowed * 101 / 100);
        _far.Send(To(_near, new byte[1_000]));
        Relayed(_near).Should().ContainSingle();
    }

    [Fact]
    public void Requests_to_reach_strangers_are_bounded_in_rate_and_amplify_less_than_three_times()
    {
        Endpoint third = MockNode.EndpointOf(99);
        int size = 0;
        for (byte index = 1; index <= 100; index++)
        {
            byte[] packet = _near.Seal(Frame.Relay(FrameType.RelayTo, new NodeId([index, .. new byte[NodeId.Size - 1]]), third, []));
            _node.Deliver(_near.Endpoint, packet);
            size = packet.Length;
        }

        _node.Platform.Advance(30 * Time.Second);

        _node.TakeSentTo(third).Should().HaveCount(16).And.OnlyContain(flight => flight.Length <= 3 * size);
        _node.Platform.Streams.Should().BeEmpty();
    }

    [Fact]
    public void Nothing_is_relayed_back_to_its_sender_or_to_the_relay_or_when_too_large()
    {
        _near.Send(To(_near, [1]));
        _near.Send(Frame.Relay(FrameType.RelayTo, _node.Node.Id, _node.Local.Local, [1]));
        _near.Send(To(_far, new byte[RelayFrame.MaxPacketSize + 1]));

        _node.Dropped(DropReason.Malformed).Should().Be(3);
        Relayed(_near).Concat(Relayed(_far)).Should().BeEmpty();
    }

    [Theory]
    [InlineData((byte)FrameType.RelayTo)]
    [InlineData((byte)FrameType.RelayFrom)]
    public void Relayed_packet_cannot_be_relayed_or_unwrapped_again(byte type)
    {
        byte[] inner = _far.Seal(Frame.Relay((FrameType)type, _near.Id, _near.Endpoint, _near.Seal(_near.Next(Frame.Message([1])))));

        _near.Send(From(_far, inner));

        _node.Dropped(DropReason.Malformed).Should().Be(1);
        Relayed(_near).Should().BeEmpty();
        _node.ReadAll().Should().BeEmpty();
    }

    [Fact]
    public void Relay_can_neither_alter_nor_repeat_what_it_carries()
    {
        byte[] packet = _far.Seal(Frame.Of(FrameType.Unreliable, [], [1]));

        _near.Send(From(_far, packet.WithBitFlipped(8 * (Packet.TransportHeaderSize + FrameWriter.HeaderSize))));
        _near.Send(From(_far, packet));
        _near.Send(From(_far, packet));

        WireMessage message = _node.ReadAll().Single();
        (message.From.Id, message.Payload.Span[0]).Should().Be((_far.Id, 1));
        (_node.Dropped(DropReason.NotAuthentic), _node.Dropped(DropReason.Replayed)).Should().Be((1, 1));
    }

    [Fact]
    public void Relay_cannot_read_what_it_carries()
    {
        byte[] secret = "for the far node's eyes only"u8.ToArray();
        byte[][] Carried() =>
            [.. _near.Receive().Where(frame => frame.Type == FrameType.RelayTo)
                .Select(frame => frame.Body[(NodeId.Size + Endpoint.EncodedSize)..])];
        _node.Platform.Advance(Time.Second);
        _near.Send(From(_far, _far.Seal(Frame.Ping)));
        Frame challenge = Carried().SelectMany(_far.Open).Single();
        _near.Send(From(_far, _far.Seal(Frame.Of(FrameType.PathResponse, [], challenge.Body))));

        _far.Handle.TrySend(secret);
        _node.Platform.Advance(Time.Millisecond);

        byte[][] carried = Carried();
        carried.SelectMany(_far.Open).Should().Contain(frame => frame.Body.TakeLast(secret.Length).SequenceEqual(secret));
        carried.SelectMany(_near.Open).Should().BeEmpty();
        carried.Count(packet => packet.AsSpan().IndexOf(secret) >= 0).Should().Be(0);
    }

    private static byte[] To(RawPeer far, byte[] packet) => Frame.Relay(FrameType.RelayTo, far.Id, far.Endpoint, packet);

    private static byte[] From(RawPeer far, byte[] packet) => Frame.Relay(FrameType.RelayFrom, far.Id, far.Endpoint, packet);

    private static List<Frame> Relayed(RawPeer peer) => peer.Receive().FindAll(frame => frame.Type == FrameType.RelayFrom);
}
