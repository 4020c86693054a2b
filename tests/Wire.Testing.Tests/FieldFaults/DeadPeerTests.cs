using System.Net;
using Wire.Testing.Tests.Routing;

namespace Wire.Testing.Tests.FieldFaults;

/// <summary>What a peer that is down, or has just come back, costs.</summary>
public class DeadPeerTests
{
    [Theory]
    [InlineData(false, 0)]
    [InlineData(true, 0)]
    [InlineData(false, 3)]
    public Task Dead_peers_that_are_kept_alive_are_probed_seldom_and_not_in_step(bool connectsHang, int relays) =>
        Stage.RunAsync(seeds: 1, script: async stage =>
        {
            Actor alice = stage.Start();
            Actor[] peers = stage.StartMany(20);
            await stage.StartRelaysAtGrowingDistancesAsync(relays, alice);
            await KeepAliveAsync(alice, peers);
            Array.ForEach(peers, peer => stage.Simulation.Crash(peer.Node));
            await stage.UntilAsync(() => peers.All(peer => alice.HandleOf(peer).Liveness == Liveness.Dead));

            long Tries() => alice.Process.Connects + stage.Simulation.Count(Fault.UdpBlocked);
            Array.ForEach(peers, peer => stage.SetOneWayLink(alice, peer, connectsHang ? Stage.Cut : Stage.OnlyTcp));
            long tries = Tries();
            List<long> eachHalfSecond = [];
            for (int step = 0; step < 120; step++)
            {
                long before = alice.Process.Connects;
                await stage.Seconds(0.5);
                eachHalfSecond.Add(alice.Process.Connects - before);
            }

            (Tries() - tries).Should().BeInRange(12 * peers.Length, 30 * peers.Length);
            eachHalfSecond.Max().Should().BeLessThan(peers.Length / 2);
        });

    [Theory]
    [InlineData(false, false)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    public Task Return_of_a_dead_peer_is_noticed_within_DeadAfter(bool udpIsBlocked, bool tcpIsBlocked) =>
        Stage.RunAsync(seeds: 4, script: async stage =>
        {
            stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked, BlocksTcp = tcpIsBlocked });
            (Actor alice, Actor bob) = stage.StartPair();
            await KeepAliveAsync(alice, [bob]);
            stage.Simulation.Crash(bob.Node);
            await stage.Seconds(120);
            await stage.UpToSeconds(10);
            alice.HandleOf(bob).Liveness.Should().Be(Liveness.Dead);

            stage.Restart(bob);

            await stage.UntilAsync(() => alice.HandleOf(bob).Liveness == Liveness.Alive, withinSeconds: 10);
        });

    [Fact]
    public Task Dead_peer_is_found_again_through_a_relay() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = await stage.StartRelayAsync(alice);
        await KeepAliveAsync(alice, [relay, bob]);
        stage.Network.Partition(bob.Host);
        await stage.Seconds(40);
        alice.HandleOf(bob).Liveness.Should().Be(Liveness.Dead);

        stage.SetLink(alice, bob, Stage.Cut);
        stage.Network.Heal();

        await stage.UntilAsync(() => alice.HandleOf(bob).Liveness == Liveness.Alive, withinSeconds: 20);
    });

    [Fact]
    public Task Dead_peer_is_looked_for_through_its_last_relay_in_every_probe() => Stage.RunAsync(seeds: 4, script: async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor[] relays = stage.StartMany(8, Relays.Willing);
        await KeepAliveAsync(alice, relays);
        Array.ForEach([alice, .. relays[1..]], other => stage.SetLink(other, bob, Stage.Cut));
        await KeepAliveAsync(alice, [bob]);
        stage.SetLink(relays[0], bob, Stage.Cut);
        await stage.Seconds(30);

        stage.SetLink(relays[0], bob, Stage.Clear);

        await stage.UntilAsync(() => alice.HandleOf(bob).Liveness == Liveness.Alive, withinSeconds: 10.5);
    });

    [Fact]
    public Task Stale_candidates_do_not_delay_the_return_of_a_peer_that_only_tcp_reaches() =>
        Stage.RunAsync(seeds: 4, script: async stage =>
        {
            stage.Network.SetLinks(Stage.OnlyTcp);
            (Actor alice, Actor bob) = stage.StartPair();
            await KeepAliveAsync(alice, [bob]);
            for (int count = 0; count < 3; count++)
            {
                alice.Node.GetHandle(new NodeAddress(bob.Node.Id, new IPEndPoint(stage.Network.AddHost().Address, 9000)));
            }

            stage.SetLink(alice, bob, Stage.Cut);
            await stage.Seconds(30);
            await stage.UpToSeconds(30);
            stage.SetLink(alice, bob, Stage.OnlyTcp);

            await stage.UntilAsync(() => alice.HandleOf(bob).Liveness == Liveness.Alive, withinSeconds: 11);
        });

    [Fact]
    public Task Members_that_keep_each_other_alive_find_each_other_after_a_partition() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        await Task.WhenAll(KeepAliveAsync(alice, [bob]), KeepAliveAsync(bob, [alice]));

        stage.Network.Partition(bob.Host);
        await stage.Seconds(15);
        stage.Network.Heal();
        await stage.Seconds(10);

        stage.Actors.Should().AllSatisfy(
            actor => actor.Verdicts.Should().Equal(Liveness.Alive, Liveness.Suspected, Liveness.Dead, Liveness.Alive));
    });

    [Fact]
    public Task Restarted_seed_that_is_slow_to_answer_is_sent_no_sockets() => Stage.RunAsync(seeds: 1, script: async stage =>
    {
        Actor seed = stage.Start();
        Actor[] members = stage.StartMany(150);
        Flow[] flows = await Task.WhenAll(members.Select(member => member.ConnectAsync(seed)));
        seed = stage.Restart(seed);
        long connects = members.Sum(member => member.Process.Connects);

        // Each turn of its loop takes 30 ms, so the last member waits more than two seconds.
        seed.Process.TurnEnded += () => stage.Simulation.Pause(seed.Node, TimeSpan.FromMilliseconds(30));
        TimeSpan start = stage.Simulation.Elapsed;
        await Task.WhenAll(flows.Select(flow => flow.SendAsync()));
        await stage.UntilAsync(() => seed.Associations == members.Length);

        (stage.Simulation.Elapsed - start).Should().BeGreaterThan(TimeSpan.FromSeconds(2));
        (members.Sum(member => member.Process.Connects) - connects).Should().Be(0);
        stage.ShouldHaveNoDeaths();
    });

    [Fact]
    public Task Peer_that_refuses_connects_is_not_called_at_every_poll() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        stage.Simulation.Crash(bob.Node);

        await flow.SendAsync();
        await flow.SettleAsync();

        alice.Process.Connects.Should().BeInRange(3, 12);
    });

    private static async Task KeepAliveAsync(Actor actor, Actor[] peers) =>
        await Task.WhenAll(peers.Select(async peer => (await actor.ConnectAsync(peer)).Handle.KeepAlive = true));
}
