using Wire.Tests.Harness;
using Wire.Tests.Platform;
using static Wire.Tests.Harness.Payloads;
using static Wire.WireState;

namespace Wire.Tests.Loopback;

public class StateTests : NodeTest
{
    private static readonly WireState[] Leaves = [UsingTcp, UsingUdpWaitingForTcpDisconnect, UsingUdp];
    private static readonly WireState[] IsLeft = [UsingTcp, UsingUdpWaitingToDisconnect, UsingUdp];

    [NodeFact]
    public async Task Handle_stays_on_udp_until_a_message_is_too_large_for_it()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxUdpMessageSize = 2_000);
        await alice.DeliverAsync(bob, Make(1, 2_000));
        await alice.ExpectStatesAsync(bob);

        // Unread and beyond the first credit, it stays queued for as long as the socket takes.
        byte[][] large = Numbered(40, 2_001);
        await alice.To(bob).SendAllAsync(large);

        await alice.ExpectStatesAsync(bob, UsingTcp);
        await bob.ExpectStatesAsync(alice, UsingTcp);
        await bob.ExpectAsync(large);
    }

    [NodeFact]
    public async Task Long_udp_backlog_asks_for_a_socket()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxUdpMessageSize = int.MaxValue);
        int datagrams = 0;
        alice.Tap.Filter = datagram => ++datagrams % 4 == 0 ? [] : [datagram];

        for (int round = 0; round < 10 && alice.States.All.Length == 0; round++)
        {
            await alice.DeliverAsync(bob, Make(round, 16 * MiB));
        }

        await alice.ExpectStatesAsync(bob, UsingTcp);
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Disconnect_takes_each_side_through_its_waiting_state(BackEnd backEnd)
    {
        (TestNode alice, TestNode bob) = await StartOnTcpAsync(backEnd);
        byte[][] queued = Numbered(20, KiB);
        await alice.To(bob).SendAllAsync(queued);
        await bob.To(alice).SendAllAsync(queued);

        await alice.To(bob).DisconnectAsync();

        await alice.ExpectStatesAsync(bob, Leaves);
        await bob.ExpectStatesAsync(alice, IsLeft);
        await Task.WhenAll(alice.ExpectAsync(queued), bob.ExpectAsync(queued));
        (alice.Node.OpenSockets, bob.Node.OpenSockets).Should().Be((0, 0));
        await alice.ExpectLivenessAsync(bob, Liveness.Alive);
    }

    [NodeFact]
    public async Task New_messages_go_by_udp_while_the_socket_drains()
    {
        (TestNode alice, TestNode bob) = await StartOnTcpAsync();
        alice.Tap.HoldsStreams = true;
        Task disconnecting = alice.To(bob).DisconnectAsync();
        await alice.ExpectStatesAsync(bob, Leaves[..2]);

        await alice.DeliverAsync(bob, Mixed(100));

        alice.To(bob).State.Should().Be(UsingUdpWaitingForTcpDisconnect);
        alice.Node.OpenSockets.Should().Be(1, "a draining socket counts");
        alice.Tap.ReleaseStreams();
        await disconnecting;
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Crossed_disconnects_both_end_on_udp(BackEnd backEnd)
    {
        (TestNode alice, TestNode bob) = await StartOnTcpAsync(backEnd, AllBySocket);
        alice.Tap.HoldsStreams = bob.Tap.HoldsStreams = true;
        await alice.To(bob).SendAsync(Make(1));
        await bob.To(alice).SendAsync(Make(2));
        await Task.WhenAll(alice.Tap.HeldWrites.WaitForAsync(1), bob.Tap.HeldWrites.WaitForAsync(1));

        Task both = Task.WhenAll(alice.To(bob).DisconnectAsync(), bob.To(alice).DisconnectAsync());
        await Task.WhenAll(alice.States.WaitForAsync(2), bob.States.WaitForAsync(2));
        alice.Tap.ReleaseStreams();
        bob.Tap.ReleaseStreams();
        await both;

        await alice.ExpectStatesAsync(bob, Leaves);
        await bob.ExpectStatesAsync(alice, Leaves);
        await Task.WhenAll(bob.ExpectAsync(Make(1)), alice.ExpectAsync(Make(2)));
        await alice.DeliverAsync(bob, Make(3));
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task In_a_double_connect_the_lower_address_keeps_its_socket(BackEnd backEnd)
    {
        Using = backEnd;
        ShareOneLoop();
        foreach (bool lowerArrivesFirst in (bool[])[true, false])
        {
            (TestNode lower, TestNode higher) = await StartPairAsync();
            (lower, higher) = lower.Address.EndPoint.Port < higher.Address.EndPoint.Port ? (lower, higher) : (higher, lower);
            lower.Tap.HoldsStreams = higher.Tap.HoldsStreams = true;
            Task both = Task.WhenAll(lower.To(higher).OpenSocketAsync(), higher.To(lower).OpenSocketAsync());
            await Task.WhenAll(lower.Tap.HeldWrites.WaitForAsync(1), higher.Tap.HeldWrites.WaitForAsync(1));
            Task traffic = Task.WhenAll(lower.DeliverAsync(higher, Mixed(300)), higher.DeliverAsync(lower, Mixed(300)));

            // The second side writes its answer to the first hello while its own is still on the way.
            (TestNode first, TestNode second) = lowerArrivesFirst ? (lower, higher) : (higher, lower);
            first.Tap.ReleaseStreams();
            await second.Tap.HeldWrites.WaitForAsync(2);
            second.Tap.ReleaseStreams();
            await Task.WhenAll(both, traffic);

            await lower.ExpectStatesAsync(higher, UsingTcp);
            await higher.ExpectStatesAsync(lower, UsingTcp);
            await Eventually(() => lower.Tap.Streams.Count == 1 && higher.Tap.Streams.Count == 1);
            (lower.Tap.Streams[0].IsDialled, higher.Tap.Streams[0].IsDialled).Should().Be((true, false));
        }
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Eviction_takes_each_side_through_its_waiting_state(BackEnd backEnd)
    {
        (TestNode alice, TestNode bob) = await StartOnTcpAsync(backEnd, options => options.MaxOpenSockets = 1);
        TestNode carol = Start();

        await alice.To(carol).OpenSocketAsync();

        await alice.ExpectStatesAsync(bob, Leaves);
        await bob.ExpectStatesAsync(alice, IsLeft);
        await alice.ExpectStatesAsync(carol, UsingTcp);
        alice.Tap.PeakStreams.Should().Be(1);
        await alice.DeliverAsync(bob, Make(1));
    }

    [NodeFact]
    public async Task Broken_socket_returns_straight_to_udp_and_its_bytes_go_again()
    {
        (TestNode alice, TestNode bob) = await StartOnTcpAsync(null, AllBySocket);
        alice.Tap.HoldsStreams = true;
        byte[][] payloads = Numbered(10);
        await alice.To(bob).SendAllAsync(payloads);
        await alice.Tap.HeldWrites.WaitForAsync(1);

        await bob.Loop.RunAsync(() => bob.Tap.Streams[0].IsBroken = true);
        await bob.To(alice).SendAsync(Make(99));

        await Task.WhenAll(bob.ExpectAsync(payloads), alice.ExpectAsync(Make(99)));
        await alice.ExpectStatesAsync(bob, UsingTcp, UsingUdp);
        await bob.ExpectStatesAsync(alice, UsingTcp, UsingUdp);
        await alice.ExpectLivenessAsync(bob, Liveness.Alive);
    }

    [NodeFact]
    public async Task Idle_socket_closes_and_the_association_lives_on()
    {
        (TestNode alice, TestNode bob) = (Start(options => options.SocketIdleTimeout = TimeSpan.FromMilliseconds(50)), Start());

        await alice.To(bob).OpenSocketAsync();

        await alice.ExpectStatesAsync(bob, Leaves);
        await bob.ExpectStatesAsync(alice, IsLeft);
        await alice.DeliverAsync(bob, Make(1));
        await alice.ExpectLivenessAsync(bob, Liveness.Alive);
    }

    [NodeTheory, InlineData(0, 1), InlineData(1, 0)]
    public async Task Opening_a_socket_fails_where_one_side_takes_none(int own, int theirs)
    {
        TestNode alice = Start(options => options.MaxOpenSockets = own);
        TestNode bob = Start(options => options.MaxOpenSockets = theirs);

        (await FailsWith(WireError.PathUnavailable, alice.To(bob).OpenSocketAsync())).Message.Should().Contain("MaxOpenSockets");

        await alice.To(bob).DisconnectAsync();
        await alice.DeliverAsync(bob, Make(1, MiB));
        await alice.ExpectStatesAsync(bob);
    }

    private async Task<(TestNode Alice, TestNode Bob)> StartOnTcpAsync(BackEnd? backEnd = null, params Action<WireOptions>[] changes)
    {
        // On one loop, a stall of the machine cannot pass for a silent path and call for another socket.
        Using = backEnd;
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(changes);
        await alice.To(bob).OpenSocketAsync();
        await bob.States.WaitForAsync(1);
        await alice.DeliverAsync(bob, Make(0));
        return (alice, bob);
    }
}
