using static Wire.WireState;

namespace Wire.Testing.Tests.FieldFaults;

public class SwitchingTests
{
    [Fact]
    public Task Datagram_that_is_sent_again_on_the_socket_arrives_once() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        await flow.Handle.OpenSocketAsync();
        await stage.Seconds(1);
        stage.SetOneWayLink(bob, alice, Stage.OnlyTcp);
        await flow.SendAsync(5);

        await stage.AllShouldArriveAsync();
        await stage.Seconds(1);
        PeerStatistics seen = bob.HandleOf(alice).GetStatistics();
        (seen.Udp.BytesReceived + seen.Tcp.BytesReceived)
            .Should().BeGreaterThan(flow.Sent * (Flow.Small + 4), "some messages came by both carriers");
        bob.Received.Should().Be(flow.Sent);
    });

    [Fact]
    public Task Peer_is_not_given_up_while_its_last_try_waits_for_a_slot() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Cut);
        Actor alice = stage.Start(new() { MaxOpenSockets = 1 }), bob = stage.Start();
        Flow flow = alice.FlowTo(bob);
        await flow.SendAsync();
        await stage.Seconds(1);
        foreach (Actor gone in stage.StartMany(6))
        {
            await alice.FlowTo(gone).SendAsync();
        }

        // The first connect has failed by now, and six that will hang are ahead of the second.
        await stage.Seconds(2.5);
        stage.SetLink(alice, bob, Stage.OnlyTcp);

        await flow.ShouldArriveAsync();
        stage.Simulation.Elapsed.Should().BeGreaterThan(TimeSpan.FromSeconds(10), "the wait outlasted DeadAfter");
        await stage.UntilAsync(() => stage.Flows.Count(other => other.HandedBack.Count == 1) == 6);
    });

    [Fact]
    public Task Large_message_does_not_overtake_small_ones_queued_for_udp() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        await flow.SendAsync(100, size: 1_000);
        await flow.SendAsync(size: Flow.Large);

        await stage.UntilAsync(() => flow.Handle.State == UsingTcp);
        flow.Arrived.Count.Should().BeInRange(2, 100, "the socket opened with small messages still to go");
        await stage.AllShouldArriveAsync();
    });

    [Theory]
    [InlineData(UsingUdpWaitingForTcpDisconnect)]
    [InlineData(UsingUdpWaitingToDisconnect)]
    public Task Large_message_sent_while_a_socket_disconnects_arrives_in_order(WireState waiting) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Slow);
        (Actor alice, Actor bob) = stage.StartPair(new() { SocketBufferSize = 1024 });
        Flow flow = await alice.ConnectAsync(bob);
        await flow.Handle.OpenSocketAsync();
        await flow.SendAsync(size: Flow.Huge);
        await stage.Seconds(0.1);

        Task closing = (waiting == UsingUdpWaitingForTcpDisconnect ? flow.Handle : bob.HandleOf(alice)).DisconnectAsync();
        await stage.UntilAsync(() => flow.Handle.State == waiting, withinSeconds: 1);
        await flow.SendAsync(size: Flow.Large);
        await flow.SendAsync(10);
        await closing;
        await stage.AllShouldArriveAsync();
    });

    [Theory]
    [InlineData(Fault.Reset, false)]
    [InlineData(Fault.Stall, false)]
    [InlineData(Fault.Reset, true)]
    [InlineData(Fault.Stall, true)]
    public Task Message_resumes_when_its_socket_fails_under_it(Fault fault, bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Slow with { BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        await flow.Handle.OpenSocketAsync();
        await flow.SendAsync(size: Flow.Huge);
        await flow.SendAsync(10);

        await stage.UntilAsync(() => bob.HandleOf(alice).GetStatistics().Tcp.BytesReceived > Flow.Huge / 3);
        flow.Arrived.Should().HaveCount(1, "the fault is to land in the middle of the message");
        (fault == Fault.Reset ? alice.Host.ResetSockets() : alice.Host.StallSockets()).Should().Be(1);

        await stage.AllShouldArriveAsync();
        await stage.UntilAsync(() => alice.States.Count > 1, withinSeconds: 3);
        alice.States.Should().StartWith([UsingTcp, UsingUdp]);
        PeerStatistics seen = bob.HandleOf(alice).GetStatistics();
        (seen.Udp.BytesReceived + seen.Tcp.BytesReceived)
            .Should().BeLessThan(Flow.Huge * 4 / 3, "the message resumes, and does not start over");
    });

    [Fact]
    public Task Connecting_from_both_sides_at_once_leaves_one_socket() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow[] flows = [await alice.ConnectAsync(bob), await bob.ConnectAsync(alice)];
        await Task.WhenAll(flows.Select(flow => flow.SendMixedAsync(2)));

        await stage.AllShouldArriveAsync();
        await stage.Seconds(1);
        stage.Actors.Should().OnlyContain(actor => actor.Process.Connects == 1 && actor.Node.OpenSockets == 1);
        stage.Actors.Should().AllSatisfy(actor => actor.States.Should().Equal(UsingTcp));
    });

    [Fact]
    public Task Disconnecting_from_both_sides_at_once_leaves_no_socket() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow[] flows = [await alice.ConnectAsync(bob), await bob.ConnectAsync(alice)];
        await flows[0].Handle.OpenSocketAsync();
        await Task.WhenAll(flows.Select(flow => flow.SendAsync(20)));
        await stage.Seconds(0.001);
        await Task.WhenAll(flows.SelectMany(flow => new[] { flow.Handle.DisconnectAsync(), flow.SendAsync(20) }));

        await stage.AllShouldArriveAsync();
        stage.Actors.Should().OnlyContain(actor => actor.Node.OpenSockets == 0);
        stage.Actors.Should().AllSatisfy(actor => actor.States.Should().Equal(UsingTcp, UsingUdpWaitingForTcpDisconnect, UsingUdp));
    });

    [Fact]
    public Task Burst_of_peers_over_the_cap_closes_only_as_many_sockets_as_it_needs() => Stage.RunAsync(async stage =>
    {
        Actor hub = stage.Start(new() { MaxOpenSockets = 8 });
        await Task.WhenAll(stage.StartMany(8).Select(peer => peer.HandleOf(hub).OpenSocketAsync()));
        await stage.Seconds(1);
        await Task.WhenAll(stage.StartMany(3).Select(peer => peer.HandleOf(hub).OpenSocketAsync()));
        await stage.Seconds(1);

        hub.Node.Counters.Evictions.Should().Be(3);
        (hub.Node.OpenSockets, hub.MostSockets).Should().Be((8, 8));
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Every_peer_of_a_burst_over_the_cap_progresses(bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Slow with { BlocksUdp = udpIsBlocked });
        Actor hub = stage.Start(new() { MaxOpenSockets = 3 });
        await Task.WhenAll(stage.StartMany(20).Select(peer => peer.FlowTo(hub).SendMixedAsync(3)));

        await stage.AllShouldArriveAsync();
        hub.MostSockets.Should().Be(3);
        stage.Actors.Sum(actor => actor.Process.Connects).Should().BeGreaterThan(3);
    }, seeds: 1);

    [Fact]
    public Task Full_caps_everywhere_with_tcp_as_the_only_path_let_all_progress_without_thrashing() => Stage.RunAsync(async stage =>
    {
        const int Pairs = 12 * 11 / 2;
        stage.Network.SetLinks(Stage.OnlyTcp);
        Actor[] actors = stage.StartMany(12, new() { MaxOpenSockets = 2 });
        await Task.WhenAll(
            from sender in actors
            from receiver in actors
            where sender != receiver
            select sender.FlowTo(receiver).SendMixedAsync());

        await stage.AllShouldArriveAsync();
        stage.ShouldHaveMet(Fault.UdpBlocked);
        actors.Should().OnlyContain(actor => actor.MostSockets == 2);
        actors.Sum(actor => actor.Node.Counters.Evictions).Should().BePositive();
        (actors.Sum(actor => actor.SocketsOpened) / 2).Should().BeLessThan(2 * Pairs, "one socket is enough for a pair");
        actors.Sum(actor => actor.Process.Connects).Should().BeLessThan(4 * Pairs, "callers are seldom turned away");
    });

    [Fact]
    public Task Busy_sockets_take_turns_where_tcp_is_the_only_path() => Stage.RunAsync(async stage =>
    {
        const int Seconds = 15;
        stage.Network.SetLinks(Stage.OnlyTcp);
        Actor[] actors = stage.StartMany(12, new() { MaxOpenSockets = 2 });
        await Task.WhenAll(
            from sender in actors
            from receiver in actors
            where sender != receiver
            select sender.FlowTo(receiver).TrickleAsync(Seconds));

        stage.Flows.Count(flow => flow.Arrived.Count == 0).Should().Be(0, "no pair waits for the others to fall silent");
        await stage.AllShouldArriveAsync();
        actors.Should().OnlyContain(actor => actor.MostSockets == 2);
        actors.Max(actor => actor.SocketsOpened).Should().BeLessThan(2 * Seconds * 10, "a slot changes hands less than ten times a second");
    }, seeds: 1);
}
