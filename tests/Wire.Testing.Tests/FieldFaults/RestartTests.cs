using Wire.Diagnostics;

namespace Wire.Testing.Tests.FieldFaults;

public class RestartTests
{
    [Theory]
    [InlineData(false, false)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public Task Restarted_peer_is_noticed_within_a_few_round_trips(bool hasSocket, bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair(hasSocket ? new() { MaxUdpMessageSize = 0 } : null);
        Flow flow = await alice.ConnectAsync(bob);
        await (hasSocket ? flow.Handle.OpenSocketAsync() : Task.CompletedTask);
        await flow.SendAsync(5);
        await stage.Seconds(0.001);
        Actor reborn = stage.Restart(bob);

        await flow.SettleAsync(withinSeconds: 0.25);
        flow.ShouldHaveHandedBack(first: 1, count: 5, WireError.PeerRestarted);
        await flow.SendMixedAsync();
        await flow.SettleAsync(withinSeconds: 1);
        reborn.Received.Should().Be(flow.Sent - 6);
        stage.ShouldHaveNoDeaths();
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Peer_that_restarts_after_a_power_cut_is_heard_when_it_calls_first(bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        await flow.Handle.OpenSocketAsync();
        bob.Host.StallSockets().Should().Be(1);
        Actor reborn = stage.Restart(bob);
        await stage.Seconds(1);
        flow.Handle.State.Should().Be(WireState.UsingTcp, "no reset has told of the crash");

        await reborn.FlowTo(alice).SendMixedAsync();
        await stage.AllShouldArriveAsync();
        await flow.SendMixedAsync();
        await flow.ShouldArriveAsync(withinSeconds: 1);
        alice.Associations.Should().Be(2);
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Node_that_gave_up_on_an_unaware_peer_starts_a_new_association(bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        stage.Network.Partition(bob.Host);
        await flow.SendAsync(3);
        await flow.SettleAsync();
        alice.Verdicts.Should().EndWith(Liveness.Dead);
        bob.Verdicts.Should().Equal(Liveness.Alive);

        stage.Network.Heal();
        await flow.SendAsync(3);
        await flow.SettleAsync();
        flow.ShouldHaveHandedBack(first: 1, count: 3, WireError.PeerSilent);
        flow.Arrived.Should().EndWith([4, 5, 6]);
        bob.Associations.Should().Be(2);
    });

    [Fact]
    public Task Acks_and_data_from_before_a_restart_are_ignored_when_they_turn_up_late() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        Flow stale = await bob.ConnectAsync(alice);
        stage.SetOneWayLink(bob, alice, Stage.Clear with { Reordering = 1, ReorderingDelay = TimeSpan.FromSeconds(8) });
        await Task.WhenAll(flow.TrickleAsync(1), stale.TrickleAsync(1));
        stage.SetOneWayLink(bob, alice, Stage.Clear);
        Actor reborn = stage.Restart(bob);
        Flow fresh = await reborn.ConnectAsync(alice);
        await flow.SettleAsync();
        int staleArrivals = stale.Arrived.Count;
        int handedBack = flow.HandedBack.Count;
        long dropped = alice.Dropped(DropReason.UnknownAssociation);

        // A late acknowledgement that counted would make these vanish.
        stage.SetOneWayLink(alice, reborn, Stage.Cut);
        await flow.SendAsync(30);
        await stage.Seconds(4);
        flow.Handle.QueuedBytes.Should().Be(30 * (Flow.Small + 4));
        stage.SetOneWayLink(alice, reborn, Stage.Clear);
        await fresh.TrickleAsync(4);

        await fresh.ShouldArriveAsync();
        await flow.SettleAsync();
        alice.Dropped(DropReason.UnknownAssociation).Should().BeGreaterThan(dropped);
        (stale.Arrived.Count, flow.HandedBack.Count, alice.Associations).Should().Be((staleArrivals, handedBack, 2));
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Another_node_at_the_peers_address_gets_none_of_its_messages(bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        stage.Simulation.Crash(bob.Node);
        Actor stranger = stage.Start(new() { Listen = bob.Node.Address.EndPoint.ToString() }, bob.Host);

        // First into the old association, then with none.
        await flow.SendAsync(3);
        await flow.SettleAsync();
        await flow.SendAsync(3);
        await flow.SettleAsync(withinSeconds: 1);
        flow.ShouldHaveHandedBack(first: 1, count: 6, WireError.WrongPeer);
        stranger.Received.Should().Be(0);
    });

    [Theory]
    [InlineData(0, false)]
    [InlineData(0.3, false)]
    [InlineData(0, true)]
    public Task Handshakes_started_from_both_sides_at_once_make_one_association(double loss, bool udpIsBlocked) =>
        Stage.RunAsync(async stage =>
        {
            stage.Network.SetLinks(Stage.Clear with { Loss = loss, BlocksUdp = udpIsBlocked });
            (Actor alice, Actor bob) = stage.StartPair();
            Flow[] flows = [alice.FlowTo(bob), bob.FlowTo(alice)];
            await Task.WhenAll(flows.Select(flow => flow.SendAsync(5)));
            await stage.UntilAsync(() => flows.All(flow => flow.Handle.Peer.Dial is not null), withinSeconds: 0.002);

            await stage.AllShouldArriveAsync();
            await stage.Seconds(15);
            flows[0].Handle.Peer.Association.Id.Should().Be(flows[1].Handle.Peer.Association.Id);
            stage.Actors.Should().AllSatisfy(
                actor => actor.Verdicts.Should().NotContain(Liveness.Unknown).And.EndWith(Liveness.Alive));
        }, seeds: 8);

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(3)]
    [InlineData(4)]
    public Task Handshake_survives_the_loss_of_any_of_its_flights(int flight) => Stage.RunAsync(async stage =>
    {
        Link link = new() { Delay = TimeSpan.FromMilliseconds(10) };
        stage.Network.SetLinks(link);
        (Actor alice, Actor bob) = stage.StartPair(new() { MaxOpenSockets = 0 });
        Flow flow = alice.FlowTo(bob);
        await stage.Seconds(0.01);
        await flow.SendAsync(5);

        // Flight n leaves n - 1 delays after the send.
        await (flight == 1 ? Task.CompletedTask : stage.Seconds((flight - 1.5) * 0.01));
        stage.Network.SetLinks(Stage.Cut);
        await stage.Seconds(0.01);
        stage.Network.SetLinks(link);

        await flow.ShouldArriveAsync(withinSeconds: 0.5);
        stage.ShouldHaveMet(Fault.UdpBlocked);
        stage.Actors.Should().OnlyContain(actor => actor.Associations == 1);
    });

    [Fact]
    public Task Late_repeats_of_handshake_packets_do_not_disturb_the_association() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { Duplication = 1, ReorderingDelay = TimeSpan.FromSeconds(20) });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        stage.Network.SetLinks(Stage.Clear);
        await Task.WhenAll(flow.TrickleAsync(21), bob.FlowTo(alice).TrickleAsync(21));

        await stage.AllShouldArriveAsync();
        stage.Simulation.Count(Fault.Duplication).Should().BeGreaterThanOrEqualTo(4);
        stage.Actors.Should().OnlyContain(actor => actor.Associations == 1 && actor.Verdicts.Count == 1);
    });

    [Theory]
    [InlineData(0, false)]
    [InlineData(0.25, false)]
    [InlineData(0.05, true)]
    public Task Idle_close_that_races_with_a_new_send_fails_no_message(double loss, bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { Loss = loss, Duplication = 0.1, Reordering = 0.1, BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair(new() { IdleTimeout = TimeSpan.FromSeconds(1) });
        Flow[] flows = [alice.FlowTo(bob), bob.FlowTo(alice)];
        HashSet<long?> associations = [];
        for (int round = 0; round < 30; round++)
        {
            Flow flow = flows[stage.Simulation.Random.Next(2)];
            await flow.SendAsync(2);
            await flow.ShouldArriveAsync();
            associations.Add(flow.Handle.Peer.Association?.Id);

            // The next send falls within a round trip of either side's asking to close.
            await stage.Seconds(0.9);
            await stage.UntilAsync(() => flows.Any(either => either.Handle.Peer.Association is null or { AwaitsAnswer: true }));
            await stage.UpToSeconds(0.012);
        }

        await stage.AllShouldArriveAsync();
        associations.Count.Should().BeInRange(2, 29, "the close is to win some of the races, and the send some");
    });
}
