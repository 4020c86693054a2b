using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile.Traversal;

/// <summary>Anyone can write a ticket, for any id and with any endpoints.</summary>
public sealed class TicketGuardTests : TraversalTest
{
    private readonly RawPeer _peer;

    public TicketGuardTests()
    {
        Start();
        _peer = NewPeer(1, Features.Traversal | Features.AcceptsSockets);
    }

    private Ticket NamingStranger => new(_peer.Id, [new Candidate(Stranger, IsMapped: false)], []);

    private Ticket NamingStrangerAsRelay => new(_peer.Id, [], [new NodeAddress(AddressOf(9).Id, Stranger)]);

    [Theory]
    [InlineData(false, false)]
    [InlineData(false, true)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public void Stranger_gets_little_during_the_connect_and_nothing_after_it(bool asRelay, bool refusesSockets)
    {
        Task connecting = Connect(asRelay ? NamingStrangerAsRelay : NamingStranger);

        Run(Node.Local.Settings.DeadAfter + Time.Second, () => SocketsToStranger.ForEach(socket => socket.HasHungUp = refusesSockets));
        (int datagrams, int sockets) = (SentToStranger.Count, SocketsToStranger.Count);
        SocketsToStranger.Should().OnlyContain(socket => socket.IsClosed);
        Node.Platform.Advance(600 * Time.Second);

        ErrorOf(connecting).Should().Be(WireError.PeerNotFound);
        datagrams.Should().BeInRange(1, 10);
        sockets.Should().BeInRange(1, refusesSockets ? 40 : 5);
        (SentToStranger.Count, SocketsToStranger.Count).Should().Be((datagrams, sockets));
    }

    [Fact]
    public void Cancelled_connect_leaves_no_dial_running_for_longer_than_it_would_have()
    {
        using var cancellation = new CancellationTokenSource();
        Ticket ticket = NamingStrangerAsRelay with { Candidates = [.. StrangersPorts(4)] };
        Task connecting = Node.Node.ConnectAsync(ticket.ToString(), cancellation.Token);
        Node.Platform.Advance(Time.Second);

        cancellation.Cancel();
        Node.Platform.Advance(Node.Local.Settings.DeadAfter);
        Node.Sent.Clear();
        Node.Platform.Advance(600 * Time.Second);

        Node.Sent.Should().BeEmpty();
        SocketsToStranger.Should().OnlyContain(socket => socket.IsClosed);
        connecting.IsCompletedSuccessfully.Should().BeFalse();
    }

    [Fact]
    public void Tickets_that_name_each_other_as_relays_leave_nothing_running()
    {
        NodeAddress first = new(_peer.Id, Stranger), second = new(AddressOf(9).Id, Stranger);

        _ = Connect(new Ticket(first.Id, [], [second]));
        Node.Platform.Advance(7 * Time.Second);
        _ = Connect(new Ticket(second.Id, [], [first]));
        Node.Platform.Advance(30 * Time.Second);
        Node.Sent.Clear();
        Node.Platform.Advance(600 * Time.Second);

        Node.Sent.Should().BeEmpty();
    }

    [Fact]
    public void Many_tickets_for_one_id_share_one_dial_of_at_most_eight_endpoints()
    {
        foreach (Candidate[] candidates in StrangersPorts(200).Chunk(4))
        {
            _ = Connect(new Ticket(_peer.Id, candidates, []));
        }

        Node.Platform.Advance(60 * Time.Second);

        // The first ticket's dial had begun before the others came.
        SentToStranger.Count.Should().BeInRange(8, 8 * 10);
        SentToStranger.DistinctBy(sent => sent.Remote).Should().HaveCount(4 + 8);
    }

    [Theory]
    [InlineData("224.0.0.1:9000")]
    [InlineData("255.255.255.255:9000")]
    [InlineData("0.0.0.0:9000")]
    [InlineData("169.254.1.1:9000")]
    [InlineData("203.0.113.9:0")]
    [InlineData("192.0.2.1:9000")]
    [InlineData("[2001:db8::9]:9000")]
    public void Ticket_with_nothing_that_the_node_may_dial_fails_at_once(string at)
    {
        Task connecting = Connect(new Ticket(_peer.Id, [new Candidate(At(at), false)], [new NodeAddress(AddressOf(9).Id, At(at))]));

        ErrorOf(connecting).Should().Be(WireError.PeerNotFound);
        Node.Sent.Should().BeEmpty();
        Node.Platform.Streams.Should().BeEmpty();
    }

    [Fact]
    public void Ticket_for_a_peer_that_answers_directly_draws_nothing_elsewhere()
    {
        WireNodeHandle handle = _peer.Associate().Handle;

        Task<WireNodeHandle> connecting = Connect(NamingStrangerAsRelay with { Candidates = [.. StrangersPorts(4)] });
        ShouldReach(_peer, handle);
        Answer(_peer);
        connecting.IsCompletedSuccessfully.Should().BeTrue();

        // Refusals make the node try each socket target that it knows.
        handle.TrySend(new byte[100_000]).Should().BeTrue();
        Run(20 * Time.Second, () =>
        {
            Answer(_peer);
            Node.Platform.Streams.ForEach(socket => socket.HasHungUp = true);
        });
        Node.Platform.Streams.Should().HaveCountGreaterThan(1);
        SentToStranger.Should().BeEmpty();
        SocketsToStranger.Should().BeEmpty();
    }

    [Fact]
    public void Tickets_push_out_no_endpoint_that_the_application_gave()
    {
        WireNodeHandle handle = _peer.Handle;
        Task[] connects = [.. StrangersPorts(40).Chunk(4).Select(candidates => Connect(new Ticket(_peer.Id, candidates, [])))];
        Node.Sent.Clear();
        Node.Platform.Advance(200 * Time.Millisecond);

        _peer.AcceptDial();

        connects.Should().OnlyContain(connect => connect.IsCompletedSuccessfully);
        Run(Time.Second, () => Answer(_peer));
        ShouldReach(_peer, handle);
    }

    [Fact]
    public void Ticket_cannot_hold_back_the_dial_of_a_known_endpoint_to_give_its_own_relay_a_head_start()
    {
        WireNodeHandle handle = _peer.Handle;

        _ = Connect(NamingStrangerAsRelay with { Candidates = [new Candidate(handle.Address.Target, IsMapped: true)] });

        Node.TakeSentTo(_peer.Endpoint).Should().ContainSingle();
    }

    [Fact]
    public void Other_node_at_a_tickets_endpoint_cannot_fail_the_dial()
    {
        WireNodeHandle handle = _peer.Handle;
        RawPeer other = NewPeer(9);
        Task connecting = Connect(NamingStranger);
        byte[] first = Node.TakeSentTo(Stranger).Single();

        Node.Exchange(Stranger, other.SecondFlight(first, (other.Info with { AssociationId = 9 }).ToBytes())).Should().BeEmpty();
        for (int count = 0; count < 10; count++)
        {
            Node.Deliver(Stranger, Packet.Create(PacketType.Reject, Packet.IdOf(first), [1, 2]));
            Node.Deliver(Stranger, Packet.Create(PacketType.Cookie, Packet.IdOf(first), new byte[16]));
        }

        Node.Platform.Advance(2 * Time.Second);
        _peer.AcceptDial();

        connecting.IsCompletedSuccessfully.Should().BeTrue();
        Run(Time.Second, () => Answer(_peer));
        ShouldReach(_peer, handle);
    }

    [Fact]
    public void Tickets_endpoint_cannot_fail_the_dial_by_answering_in_the_known_endpoints_name()
    {
        WireNodeHandle handle = _peer.Handle;
        RawPeer other = NewPeer(9);
        Task connecting = Connect(NamingStranger);

        byte[] answer = other.SecondFlight(Node.TakeSentTo(Stranger).Single(), (other.Info with { AssociationId = 9 }).ToBytes());
        Node.Deliver(handle.Address.Target, answer);

        connecting.IsCompleted.Should().BeFalse();
        _peer.AcceptDial();
        connecting.IsCompletedSuccessfully.Should().BeTrue();
    }

    [Fact]
    public void Tickets_endpoint_that_passes_the_handshake_on_is_never_published_and_loses_the_path()
    {
        WireNodeHandle handle = _peer.Handle;
        _ = Connect(NamingStranger);

        _peer.AcceptDial(via: Stranger);

        // The go-between is always the first to answer.
        Run(6 * Time.Second, () =>
        {
            Answer(_peer, via: Stranger);
            handle.Address.Target.Should().Be(_peer.Endpoint);
            Answer(_peer);
        });
        ShouldReach(_peer, handle);
    }

    [Fact]
    public void Ticket_that_puts_a_known_peer_elsewhere_as_its_relay_does_not_move_that_peer()
    {
        RawPeer relay = NewPeer(9, Features.Traversal | Features.Relays).Associate();
        WireNodeHandle handle = relay.Handle;

        _ = Connect(NamingStrangerAsRelay);
        relay.Receive().Should().Contain(frame => frame.Type == FrameType.RelayTo);
        Run(15 * Time.Second, () => Answer(relay));

        SentToStranger.Should().BeEmpty();
        ShouldReach(relay, handle);
    }

    private static WireError ErrorOf(Task failed) => Assert.IsType<WireException>(failed.Exception?.InnerException).Error;
}
