using System.Net;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Routing;

/// <summary>How a route through a relay is found, kept and left as its three nodes change.</summary>
public class RouteUpkeepTests
{
    [Fact]
    public Task Relay_notices_that_the_far_node_has_died() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = await stage.StartRelayAsync(alice, bob);
        Flow flow = (await stage.CutAndRelayAsync(alice, bob))[0];

        stage.Simulation.Crash(bob.Node);
        await flow.TrickleAsync(15);

        relay.HandleOf(bob).Liveness.Should().Be(Liveness.Dead);
    });

    [Fact]
    public Task Relay_reaches_a_far_node_that_has_moved_at_its_new_address() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = await stage.StartRelayAsync(alice, bob);
        await stage.CutAndRelayAsync(alice, bob);

        stage.Simulation.Crash(bob.Node);
        Actor moved = stage.Start(new WireOptions { Key = bob.Node.Local.Key });
        stage.SetLink(alice, moved, Stage.Cut);
        Flow flow = alice.FlowTo(moved);
        await flow.TrickleAsync(20);

        await flow.SettleAsync(withinSeconds: 1);
        flow.Arrived.Should().Contain(flow.Sent - 1);
        flow.Handle.Route.Relays.Should().Equal(relay.Node.Address);
    });

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(3)]
    public Task Relay_is_given_each_candidate_endpoint_in_turn(int placeOfTheTrueOne) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        await stage.StartRelayAsync(alice);
        stage.SetLink(alice, bob, Stage.Cut);
        for (int place = 0; place < 4; place++)
        {
            alice.Node.GetHandle(place == placeOfTheTrueOne
                ? bob.Node.Address
                : new NodeAddress(bob.Node.Id, new IPEndPoint(stage.Network.AddHost().Address, 9_000)));
        }

        await alice.FlowTo(bob).SendAsync();

        await stage.AllShouldArriveAsync();
    });

    [Fact]
    public Task Two_ends_that_picked_different_relays_settle_on_one() => Stage.RunAsync(async stage =>
    {
        // The relays are equally near, so jitter decides, and about every other pair disagrees.
        Flow[] flows;
        NodeAddress[] Picks() => [.. flows.SelectMany(flow => flow.Handle.Route.Relays)];
        do
        {
            stage.Actors.Should().HaveCountLessThan(80, "some pair should have disagreed by now");
            (Actor alice, Actor bob) = stage.StartPair();
            await stage.StartRelayAsync(alice, bob);
            await stage.StartRelayAsync(alice, bob);
            flows = [await alice.ConnectAsync(bob), await bob.ConnectAsync(alice)];
            stage.SetLink(alice, bob, Stage.Cut);
            await Task.WhenAll(flows.Select(flow => flow.SendAsync()));
            await stage.UntilAsync(() => Picks().Length == 2);
        }
        while (Picks()[0] == Picks()[1]);

        await Task.WhenAll(flows.Select(flow => flow.TrickleAsync(3)));
        NodeAddress settled = Picks()[0];
        for (int round = 0; round < 20; round++)
        {
            Picks().Should().Equal(settled, settled);
            await Task.WhenAll(flows.Select(flow => flow.TrickleAsync(0.2)));
        }

        await stage.AllShouldArriveAsync();
    });

    [Fact]
    public Task Relay_with_a_short_idle_timeout_is_kept_only_while_a_route_goes_through_it() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = stage.Start(Relays.Willing with { IdleTimeout = TimeSpan.FromSeconds(2) });
        await Task.WhenAll(alice.ConnectAsync(relay), bob.ConnectAsync(relay));
        await stage.CutAndRelayAsync(alice, bob);

        await stage.Seconds(20);
        relay.Verdicts.Should().Equal(Liveness.Alive, Liveness.Alive);

        stage.SetLink(alice, bob, Stage.Clear);
        await stage.UntilAsync(() => relay.Verdicts.Count(verdict => verdict == Liveness.Unknown) == 2, withinSeconds: 15);
    });

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public Task Pair_that_first_met_through_a_relay_returns_to_the_direct_path(bool calleeCallsBack) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair(new WireOptions { MaxOpenSockets = 0 });
        await stage.StartRelayAsync(alice);
        stage.SetLink(alice, bob, Stage.Cut);
        await alice.ConnectAsync(bob);
        if (calleeCallsBack)
        {
            // Then neither application has named the other's address.
            await alice.Node.DisposeAsync();
            alice = stage.Restart(alice);
            await stage.Seconds(0.1);
            Flow back = new(stage, Known(bob, alice));
            await back.SendAsync();
            await back.ShouldArriveAsync();
        }

        WireNodeHandle[] handles = [Known(alice, bob), Known(bob, alice)];
        handles.Should().OnlyContain(handle => handle.Route.Relays.Count == 1);
        stage.SetLink(alice, bob, Stage.Clear);

        await stage.UntilAsync(() => handles.All(handle => handle.Route.Relays.Count == 0), withinSeconds: 6);
        alice.Associations.Should().Be(2, "the one with the peer has lived on");
    });

    [Fact]
    public Task Pair_that_first_met_through_a_relay_returns_to_the_direct_path_after_the_caller_crashed() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair(new WireOptions { MaxOpenSockets = 0 });
        await stage.StartRelayAsync(alice);
        stage.SetLink(alice, bob, Stage.Cut);
        await alice.ConnectAsync(bob);
        stage.Restart(alice);
        Flow back = new(stage, Known(bob, alice));
        await back.TrickleAsync(5);
        back.Arrived.Should().NotBeEmpty();
        back.Handle.Route.Relays.Should().ContainSingle();

        stage.SetLink(alice, bob, Stage.Clear);

        await stage.UntilAsync(() => back.Handle.Route.Relays.Count == 0, withinSeconds: 6);
    });

    /// <summary>Finds a handle without naming an address, which would give its node one to try.</summary>
    private static WireNodeHandle Known(Actor actor, Actor peer) => actor.Node.GetPeers().Single(handle => handle.Id == peer.Node.Id);
}
