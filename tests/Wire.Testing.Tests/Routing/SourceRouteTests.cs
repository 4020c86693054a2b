using Wire.Diagnostics;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Routing;

/// <summary>What the two ends of a broken path see.</summary>
public class SourceRouteTests
{
    [Theory]
    [InlineData(true, true, false)]
    [InlineData(true, false, false)]
    [InlineData(false, true, false)]
    [InlineData(true, true, true)]
    [InlineData(true, false, true)]
    [InlineData(false, true, true)]
    public Task Association_carries_on_through_a_relay_well_before_DeadAfter(
        bool cutsOutward, bool cutsBack, bool hasSocket) =>
        Stage.RunAsync(async stage =>
        {
            (Actor alice, Actor bob) = stage.StartPair();
            Actor relay = await stage.StartRelayAsync(alice, bob);
            Flow[] flows = [await alice.ConnectAsync(bob), await bob.ConnectAsync(alice)];
            await (hasSocket ? flows[0].Handle.OpenSocketAsync() : Task.CompletedTask);
            flows[0].Handle.Route.Relays.Should().BeEmpty();

            stage.SetOneWayLink(alice, bob, cutsOutward ? Stage.Cut : Stage.Clear);
            stage.SetOneWayLink(bob, alice, cutsBack ? Stage.Cut : Stage.Clear);
            await Task.WhenAll(flows.Select(flow => flow.SendMixedAsync()));
            await flows[0].ShouldArriveAsync(withinSeconds: 5);
            await Task.WhenAll(flows.Select(flow => flow.TrickleAsync(12)));

            await flows[0].ShouldArriveAsync(withinSeconds: 0.5);
            await stage.AllShouldArriveAsync();
            flows[cutsOutward ? 0 : 1].Handle.Route.Relays.Should().Equal(relay.Node.Address);
            alice.Associations.Should().Be(2, "there is one with the relay and one with the peer");
        });

    [Theory]
    [InlineData(true, true, true)]
    [InlineData(true, true, false)]
    [InlineData(true, false, false)]
    [InlineData(false, true, false)]
    public Task First_contact_is_made_through_a_relay(bool cutsOutward, bool cutsBack, bool relayKnowsBoth) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = await stage.StartRelayAsync(relayKnowsBoth ? [alice, bob] : [alice]);
        stage.SetOneWayLink(alice, bob, cutsOutward ? Stage.Cut : Stage.Clear);
        stage.SetOneWayLink(bob, alice, cutsBack ? Stage.Cut : Stage.Clear);
        Flow flow = alice.FlowTo(bob);
        await flow.SendMixedAsync();
        await flow.ShouldArriveAsync(withinSeconds: 5);
        await bob.FlowTo(alice).SendMixedAsync();

        await stage.AllShouldArriveAsync();
        (cutsOutward ? flow.Handle : bob.HandleOf(alice)).Route.Relays.Should().Equal(relay.Node.Address);
        relay.Associations.Should().Be(2, "it authenticates the far node before it forwards");
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Direct_path_is_used_again_within_twenty_seconds_of_healing(bool isBusy) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        await stage.StartRelayAsync(alice, bob);
        Flow[] flows = await stage.CutAndRelayAsync(alice, bob);
        await stage.UpToSeconds(20);
        Task sending = Task.WhenAll(flows.Select(flow => flow.TrickleAsync(isBusy ? 22 : 0)));
        stage.SetLink(alice, bob, Stage.Clear);

        await stage.UntilAsync(() => flows.All(flow => flow.Handle.Route.Relays.Count == 0), withinSeconds: 20);
        await sending;
        stage.Network.Partition(alice.Host, bob.Host);
        await Task.WhenAll(flows.Select(flow => flow.SendAsync(5)));
        await Task.WhenAll(flows.Select(flow => flow.ShouldArriveAsync(withinSeconds: 0.1)));
        alice.Associations.Should().Be(2);
    });

    [Theory]
    [InlineData("crashes")]
    [InlineData("leaves")]
    [InlineData("loses the far node")]
    public Task Another_relay_takes_over_when_the_first(string fate) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor[] relays = [await stage.StartRelayAsync(alice, bob), await stage.StartRelayAsync(alice, bob)];
        Flow[] flows = await stage.CutAndRelayAsync(alice, bob);
        Actor first = relays.Single(relay => flows[0].Handle.Route.Relays.Contains(relay.Node.Address));
        Task sending = Task.WhenAll(flows.Select(flow => flow.TrickleAsync(14, size: 2_000)));
        await stage.UpToSeconds(1);
        Action strike = fate switch
        {
            "crashes" => () => stage.Simulation.Crash(first.Node),
            "leaves" => first.Node.Dispose,
            _ => () => stage.SetLink(first, bob, Stage.Cut),
        };
        strike();

        await sending;
        await Task.WhenAll(flows.Select(flow => flow.ShouldArriveAsync(withinSeconds: 0.5)));
        flows.Should().AllSatisfy(flow => flow.Handle.Route.Relays.Should().Equal(relays.Single(relay => relay != first).Node.Address));
    });

    [Fact]
    public Task Relay_that_restarts_serves_again() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = await stage.StartRelayAsync(alice, bob);
        Flow flow = (await stage.CutAndRelayAsync(alice, bob))[0];
        Actor reborn = stage.Restart(relay);
        await flow.SendMixedAsync();

        await flow.ShouldArriveAsync(withinSeconds: 5);
        reborn.Associations.Should().Be(2);
    });

    [Fact]
    public Task Restart_of_the_far_node_is_noticed_through_the_relay() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        await stage.StartRelayAsync(alice, bob);
        Flow flow = (await stage.CutAndRelayAsync(alice, bob))[0];
        Actor reborn = stage.Restart(bob);
        await flow.SendAsync(3);
        await flow.SettleAsync(withinSeconds: 5);
        flow.ShouldHaveHandedBack(flow.Sent - 3, count: 3, WireError.PeerRestarted);

        await flow.SendAsync(4);
        await flow.SettleAsync();
        reborn.Received.Should().Be(4);
    });

    [Fact]
    public Task Peer_is_dead_only_when_every_route_has_failed() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor[] relays =
        [
            await stage.StartRelayAsync(alice, bob),
            await stage.StartRelayAsync(alice, bob),
            await stage.StartRelayAsync(alice, bob),
        ];
        Flow flow = (await stage.CutAndRelayAsync(alice, bob))[0];
        foreach (Actor _ in relays)
        {
            await flow.TrickleAsync(11);
            await flow.ShouldArriveAsync(withinSeconds: 0.5);
            stage.Simulation.Crash(relays.Single(relay => flow.Handle.Route.Relays.Contains(relay.Node.Address)).Node);
        }

        await flow.SendAsync(3);
        await flow.SettleAsync(withinSeconds: 11);
        flow.ShouldHaveHandedBack(flow.Sent - 3, count: 3, WireError.PeerSilent);
        flow.Handle.Liveness.Should().Be(Liveness.Dead);
        flow.Handle.Route.Relays.Should().BeEmpty();
    });

    [Fact]
    public Task Nearest_relay_that_reaches_the_peer_is_chosen() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor[] relays = await stage.StartRelaysAtGrowingDistancesAsync(4, alice);
        await Task.WhenAll(relays.Select(relay => relay.ConnectAsync(bob)));
        stage.SetLink(relays[0], bob, Stage.Cut);
        Flow flow = (await stage.CutAndRelayAsync(alice, bob))[0];

        flow.Handle.Route.Relays.Should().Equal(relays[1].Node.Address);
    });

    [Theory]
    [InlineData(8)]
    [InlineData(9)]
    public Task Only_the_eight_nearest_peers_are_tried(int rankOfTheOnlyWay) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor[] relays = await stage.StartRelaysAtGrowingDistancesAsync(11, alice);
        foreach (Actor other in relays.Where((_, index) => index + 1 != rankOfTheOnlyWay).Append(alice))
        {
            stage.SetLink(other, bob, Stage.Cut);
        }

        Flow flow = alice.FlowTo(bob);
        await flow.SendAsync();
        await flow.SettleAsync();
        flow.Arrived.Should().HaveCount(rankOfTheOnlyWay <= 8 ? 1 : 0);
        relays.Where(relay => relay.Dropped(DropReason.NotRelayed) > 0).Should().Equal(relays.Take(8));
    });

    [Fact]
    public Task Nothing_is_lost_or_reordered_while_a_lossy_route_keeps_changing() => Stage.RunAsync(async stage =>
    {
        Link rough = Stage.Clear with { Loss = 0.05, Duplication = 0.05, Reordering = 0.1, Corruption = 0.02 };
        stage.Network.SetLinks(rough);
        (Actor alice, Actor bob) = stage.StartPair();
        await stage.StartRelayAsync(alice, bob);
        Flow[] flows = [await alice.ConnectAsync(bob), await bob.ConnectAsync(alice)];
        for (int change = 0; change < 5; change++)
        {
            bool isCut = change % 2 == 0;
            stage.SetLink(alice, bob, isCut ? Stage.Cut : rough);
            await Task.WhenAll(flows.Select(flow => flow.SendMixedAsync()));
            while (flows[0].Handle.Route.Relays.Count > 0 != isCut)
            {
                await Task.WhenAll(flows.Select(flow => flow.TrickleAsync(0.5)));
            }
        }

        await stage.AllShouldArriveAsync();
        stage.ShouldHaveMet(Fault.Loss, Fault.Duplication, Fault.Reordering, Fault.Corruption);
    });

    [Theory]
    [InlineData(1_280)]
    [InlineData(576)]
    public Task Relayed_datagrams_fit_a_leg_that_drops_large_ones(int limit) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        stage.SetLink(await stage.StartRelayAsync(alice, bob), bob, Stage.Clear with { MaxPacketSize = limit });
        Flow flow = (await stage.CutAndRelayAsync(alice, bob))[0];
        await flow.SendMixedAsync();

        await stage.AllShouldArriveAsync();
        flow.Statistics.DatagramSize.Should().BeLessThan(limit);
    });
}
