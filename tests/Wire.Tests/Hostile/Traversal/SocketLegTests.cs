using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile.Traversal;

/// <summary>A relay whose clients have only a socket.</summary>
public sealed class SocketLegTests : TraversalTest
{
    private readonly RawPeer _near;
    private readonly RawPeer _far;

    public SocketLegTests()
    {
        Start(new WireOptions { AllowRelay = true, RelayBytesPerSecond = long.MaxValue, RelayBytesPerSecondPerPeer = long.MaxValue });
        (_near, _far) = (NewPeer(1).AssociateBySocket(), NewPeer(2).AssociateBySocket());
    }

    [Fact]
    public void Relay_names_the_senders_true_host_whatever_it_claims()
    {
        RawPeer liar = NewPeer(3);
        liar.Info = liar.Info with { Endpoint = Stranger with { Port = 77 } };

        liar.AssociateBySocket().Send(To(_far, [1]), bySocket: true);

        Relayed(_far).Single().Body.Should().Equal([.. liar.Id.ToByteArray(), .. Frame.Encode(liar.Endpoint with { Port = 77 }), 1]);
    }

    [Fact]
    public void Packet_above_the_largest_is_dropped_and_so_is_one_for_its_own_leg()
    {
        _near.Send(To(_far, new byte[RelayFrame.MaxLargePacketSize + 1]), bySocket: true);
        _near.Send(To(_far, new byte[65_000]), bySocket: true);
        _near.Send(To(_near, [1]), bySocket: true);
        _near.Send(To(_far, new byte[RelayFrame.MaxLargePacketSize]), bySocket: true);

        Node.Dropped(DropReason.Malformed).Should().Be(3);
        Relayed(_near).Should().BeEmpty();
        Relayed(_far).Single().Body.Should().HaveCount(RelayFrame.PrefixSize + RelayFrame.MaxLargePacketSize);
    }

    [Theory]
    [InlineData(false, RelayFrame.MaxPacketSize)]
    [InlineData(true, 1_398)]
    public void Packet_from_a_socket_goes_on_by_UDP_only_if_the_target_and_a_datagram_take_it(bool hasTraversal, int largest)
    {
        RawPeer target = NewPeer(3, hasTraversal ? Features.Traversal : Features.None).Associate();

        _near.Send(To(target, new byte[largest + 1]), bySocket: true);
        _near.Send(To(target, new byte[largest]), bySocket: true);

        Relayed(target).Single().Body.Should().HaveCount(RelayFrame.PrefixSize + largest);
    }

    [Fact]
    public void Only_the_first_relay_frame_of_a_packet_is_read()
    {
        _near.Send([.. To(_far, [1]), .. To(_far, [2])], bySocket: true);
        _near.Send(To(_far, [3]), bySocket: true);

        Relayed(_far).Select(frame => frame.Body[^1]).Should().Equal(1, 3);
    }

    [Theory]
    [InlineData((byte)FrameType.RelayTo)]
    [InlineData((byte)FrameType.RelayFrom)]
    public void Relayed_packet_cannot_hold_another(byte type)
    {
        RawPeer third = NewPeer(3).Associate();
        byte[] inner = _far.Seal(Frame.Relay((FrameType)type, third.Id, third.Endpoint, third.Seal(third.Next(Frame.Message([1])))));

        _near.Send(Frame.Relay(FrameType.RelayFrom, _far.Id, _far.Endpoint, inner), bySocket: true);

        Node.Dropped(DropReason.Malformed).Should().Be(1);
        Relayed(third).Should().BeEmpty();
        Node.ReadAll().Should().BeEmpty();
    }

    [Fact]
    public void Socket_of_a_version_1_peer_carries_no_relay_frame_in_either_direction()
    {
        RawPeer old = NewPeer(3, Features.None).AssociateBySocket();

        old.Send(To(_far, [1]), bySocket: true);
        _near.Send(To(old, [1]), bySocket: true);

        Relayed(_far).Concat(Relayed(old)).Should().BeEmpty();
        Node.ShouldServe(old, bySocket: true);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(500)]
    public void Target_that_never_reads_holds_few_bytes_and_stops_nobody_else(int packetsPerTurn)
    {
        const int Size = 8_000, Packets = 1_000;
        _far.Socket.IsFull = true;

        for (int count = 1; count <= Packets; count++)
        {
            _near.Socket.FeedPacket(_near.SealForSocket(To(_far, new byte[Size])));
            if (count % packetsPerTurn == 0)
            {
                Node.Platform.Settle();
            }
        }

        Node.ShouldServe(_near, bySocket: true);
        _far.Socket.IsFull = false;
        Node.Platform.Settle();
        int held = Relayed(_far).Count;
        (held * Size).Should().BeInRange(Size, (256 * 1024) + Size);
        Node.Node.Counters.Relayed(RelayOutcome.TargetUnavailable).Packets.Should().Be(Packets - held);
    }

    [Fact]
    public void Kernel_is_given_no_more_for_a_target_than_its_pongs_allow()
    {
        const int Size = 1_000;

        int first = Flood();
        _far.Send(Frame.Of(FrameType.Pong), bySocket: true);
        int second = Flood();

        (first * Size).Should().BeInRange(16 * 1024, 32 * 1024);
        second.Should().BeInRange(1, 2 * first);

        int Flood()
        {
            for (int count = 0; count < 200; count++)
            {
                _near.Send(To(_far, new byte[Size]), bySocket: true);
            }

            return Relayed(_far).Count;
        }
    }

    [Fact]
    public void Hint_on_a_socket_draws_at_most_three_times_the_bytes_that_carried_it()
    {
        byte[] packet = _near.SealForSocket(Frame.Relay(FrameType.RelayTo, AddressOf(9).Id, Stranger, []));

        _near.Socket.FeedPacket(packet);
        Node.Platform.Advance(30 * Time.Second);

        SentToStranger.Single().Bytes.Length.Should().BeLessThanOrEqualTo(3 * (MockStream.Header(0).Length + packet.Length));
        SocketsToStranger.Should().BeEmpty();
    }

    [Theory]
    [InlineData("224.0.0.1:9000")]
    [InlineData("255.255.255.255:9000")]
    [InlineData("0.0.0.0:9000")]
    public void Hint_that_is_no_single_host_is_not_dialled(string hint)
    {
        _near.Send(Frame.Relay(FrameType.RelayTo, AddressOf(9).Id, At(hint), new byte[200]), bySocket: true);

        Node.Node.Counters.Relayed(RelayOutcome.UnknownTarget).Packets.Should().Be(1);
        Node.TakeSentTo(At(hint)).Should().BeEmpty();
    }
}
