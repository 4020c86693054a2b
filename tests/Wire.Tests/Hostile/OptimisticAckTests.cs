using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

public sealed class OptimisticAckTests : IDisposable
{
    private readonly MockNode _node = new(new WireOptions { MaxOpenSockets = 0 });
    private readonly RawPeer _peer;

    public OptimisticAckTests()
    {
        _peer = new RawPeer(_node).Associate();
        _peer.Handle.TrySend(new byte[1 << 20]);
        _node.Platform.Settle();
        _peer.Send(Frame.Of(FrameType.Status, 0, 0, 2 << 20));
    }

    public void Dispose() => _node.Dispose();

    [Fact]
    public void Peer_that_acknowledges_every_number_whether_it_came_or_not_is_caught()
    {
        int packets = Exchange(_ => _peer.AckOfEverything());

        packets.Should().BeLessThan(400);
        _node.Undelivered.Should().ContainSingle().Which.Error.Error.Should().Be(WireError.ProtocolViolation);
    }

    [Fact]
    public void Peer_that_acknowledges_only_what_came_is_served()
    {
        int packets = Exchange(number => Frame.Of(FrameType.Ack, number, 0, 0));

        packets.Should().BeGreaterThan(600).And.BeLessThan((int)_peer.LargestReceived, "numbers were left out");
        _peer.IsAssociated.Should().BeTrue();
    }

    private int Exchange(Func<long, byte[]> acknowledge)
    {
        int count = 0;
        for (int round = 0; round < 100 && _peer.IsAssociated; round++)
        {
            _node.Platform.Advance(Time.Millisecond);
            foreach (byte[] packet in _node.TakeSentTo(_peer.Endpoint))
            {
                count++;
                _peer.Open(packet);
                _node.Enqueue(_peer.Endpoint, _peer.Seal(acknowledge(Packet.NumberOf(packet))));
            }
        }

        return count;
    }
}
