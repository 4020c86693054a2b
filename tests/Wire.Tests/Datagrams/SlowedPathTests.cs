using Wire.Primitives;
using Wire.Protocol;
using Wire.Tests.Hostile;

namespace Wire.Tests.Datagrams;

public class SlowedPathTests
{
    [Fact]
    public void Probing_stops_on_a_slowed_path_though_every_acknowledgement_is_timed_from_a_bare_one()
    {
        using var node = new MockNode(new WireOptions { MaxOpenSockets = 0 });
        RawPeer peer = new RawPeer(node).Associate();
        long received = 0;

        // The peer's message crosses the node's, so a bare acknowledgement travels right behind that.
        long PacketsFor(int messages, long roundTrip)
        {
            long before = peer.Handle.GetStatistics().PacketsSent;
            for (int index = 0; index < messages; index++)
            {
                peer.Handle.TrySend([1]);
                node.Platform.Settle();
                peer.Send([.. peer.Next(Frame.Message([2])), .. Frame.Ping]);
                peer.Receive();
                node.Platform.Advance(roundTrip);
                byte[] ack = peer.AckOfEverything();
                received += Frame.Message([1]).Length;
                peer.Send([.. ack, .. Frame.Of(FrameType.Status, 0, received, StreamLayout.Allowance)]);
            }

            return peer.Handle.GetStatistics().PacketsSent - before;
        }

        PacketsFor(20, roundTrip: Time.Millisecond / 10).Should().Be(20);
        PacketsFor(30, roundTrip: 50 * Time.Millisecond).Should().BeGreaterThan(30, "at first the path looks lossy");
        PacketsFor(20, roundTrip: 50 * Time.Millisecond).Should().Be(20);
    }
}
