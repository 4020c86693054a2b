using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

public sealed class NonceTests
{
    [Fact]
    public void Retransmission_is_a_new_packet_with_a_new_number_also_across_keys()
    {
        using var node = new MockNode(new WireOptions { MaxOpenSockets = 0, KeyLifetimeLog2 = 2 });
        RawPeer peer = new RawPeer(node).Associate();

        peer.Handle.TrySend([1, 2, 3]);
        node.Platform.Advance(3 * Time.Second);

        byte[][] packets = node.TakeSentTo(peer.Endpoint);
        packets.SelectMany(peer.Open).Count(frame => frame.Type == FrameType.Data).Should().BeGreaterThan(4);
        packets.Select(packet => Packet.NumberOf(packet)).Should().OnlyHaveUniqueItems().And.BeInAscendingOrder();
    }

    [Fact]
    public void Second_socket_has_other_keys_although_the_caller_repeats_its_random_value()
    {
        using var node = new MockNode();
        RawPeer peer = new RawPeer(node).Associate();

        // The same frames under the same nonce: equal bytes would mean an equal key.
        byte[] FirstPacketOfNewSocket()
        {
            peer.OpenSocket().Should().BeTrue();
            return peer.Socket.TakePacket();
        }

        byte[] first = FirstPacketOfNewSocket(), second = FirstPacketOfNewSocket();

        second.Should().HaveSameCount(first).And.NotEqual(first);
    }

    [Fact]
    public void Restart_with_the_same_key_has_other_keys_although_the_caller_repeats_its_flight()
    {
        static byte[] CiphertextOfFirstPacket(int run)
        {
            using var node = new MockNode(run: run);
            var peer = new RawPeer(node);
            byte[] packet = node.Exchange(peer.Endpoint, peer.ThirdFlight(node.Exchange(peer.Endpoint, peer.FirstFlight()).Single()))[1];
            Packet.NumberOf(packet).Should().Be(0);
            peer.Open(packet).Select(frame => frame.Type).Should().Equal(FrameType.Ping);

            // Without the tag, which differs with the header alone.
            return packet[Packet.TransportHeaderSize..^Wire.Security.PacketSealer.TagSize];
        }

        CiphertextOfFirstPacket(run: 1).Should().NotEqual(CiphertextOfFirstPacket(run: 2));
    }

    [Fact]
    public void Packet_sent_back_to_its_author_is_not_authentic()
    {
        using var node = new MockNode();
        RawPeer peer = new RawPeer(node).Associate();
        peer.Handle.TrySend(new byte[5_000]);
        node.Platform.Settle();

        node.Deliver(peer.Endpoint, node.Sent[^1].Bytes);

        node.Dropped(Wire.Diagnostics.DropReason.NotAuthentic).Should().Be(1);
    }
}
