using Overlay;
using Wire.Testing;
using Xunit.Abstractions;

namespace Wire.Samples.Tests;

public class OverlayTests(ITestOutputHelper output)
{
    private static readonly NodeId[] Keys = [.. Enumerable.Range(0, SimulatedRing.Size).Select(number => Ring.KeyOf($"key {number}"))];

    [Fact]
    public Task Lookups_end_at_the_closest_live_node_before_and_after_a_fifth_crash() => Simulation.RunAsync(seed: 1, async sim =>
    {
        var ring = new SimulatedRing(sim, output);
        await ring.GrowAsync(SimulatedRing.Size);
        await ring.CheckLookupsAsync(Keys);

        foreach (var victim in Enumerable.Range(0, SimulatedRing.Size / 5).Select(_ => ring.AnyNode()))
        {
            sim.Crash(victim.Node);
            ring.Live.Remove(victim);
        }

        // Leaf sets mend by themselves. A table entry is replaced once a lookup has run into it, so this round is part of the repair.
        await sim.DelayAsync(TimeSpan.FromSeconds(30));
        await ring.CheckRootsAsync(Keys);
        await ring.CheckLookupsAsync(Keys);

        int rerouted = ring.Live.Sum(node => node.Rerouted);
        ring.Report($"{rerouted} lookups were handed back and rerouted");
        rerouted.Should().BePositive();
    });

    [Fact]
    public Task Lookups_end_at_the_closest_node_when_one_pair_in_twenty_needs_a_relay() => Simulation.RunAsync(seed: 2, async sim =>
    {
        var ring = new SimulatedRing(sim, output, blockedShare: 0.05);
        await ring.GrowAsync(SimulatedRing.Size);
        await ring.CheckLookupsAsync(Keys);

        var nodes = ring.Live.ToDictionary(member => member.Node.Id, member => member.Node);
        WireNodeHandle[] blocked = [.. ring.Live.SelectMany(member =>
            member.Membership.Leaves.Where(leaf => ring.IsBlocked(member.Node, nodes[leaf.Id])))];
        int relayed = blocked.Count(leaf => leaf.Route.Relays.Count > 0);
        int leaves = ring.Live.Sum(member => member.Membership.Leaves.Length);
        ring.Report($"{relayed} of {leaves} leaves are reached through a relay");
        blocked.Should().HaveCountGreaterThan(SimulatedRing.Size / 4).And.OnlyContain(leaf => leaf.Route.Relays.Count == 1);
    });

    [Fact]
    public Task Value_outlives_all_of_its_first_holders() => Simulation.RunAsync(seed: 3, async sim =>
    {
        var ring = new SimulatedRing(sim, output);
        await ring.GrowAsync(24);
        await ring.AnyNode().PutAsync(Keys[0], "old");
        await ring.AnyNode().PutAsync(Keys[0], "new");

        foreach (var holder in ring.Closest(Keys[0]).Take(Store.Replicas).ToArray())
        {
            sim.Crash(holder.Node);
            ring.Live.Remove(holder);
            await sim.DelayAsync(TimeSpan.FromSeconds(15));
        }

        (await ring.AnyNode().GetAsync(Keys[0])).Value.Should().Be("new");
    });

    [Theory]
    [InlineData(5, 50)]
    [InlineData(50, 5)]
    public Task Table_keeps_the_nearer_of_two_peers_for_a_slot(int firstDelay, int secondDelay) => Simulation.RunAsync(seed: 4, async sim =>
    {
        string secret = Convert.ToBase64String(System.Security.Cryptography.RandomNumberGenerator.GetBytes(32));
        var self = Start("00");
        var state = new RoutingState(self);

        // Twelve neighbours fill the leaf set, so that the way to 80... has to come from the table.
        foreach (int leaf in Enumerable.Range(-6, 13).Where(leaf => leaf != 0))
        {
            state.Add(self.GetHandle(Start($"{(byte)leaf:x2}").Address));
        }

        foreach (var (prefix, delay) in new[] { ("81", firstDelay), ("82", secondDelay) })
        {
            var peer = Start(prefix);
            sim.Network.SetLink(sim.HostOf(self), sim.HostOf(peer), new Link { Delay = TimeSpan.FromMilliseconds(delay) });
            await self.GetHandle(peer.Address).PingAsync();
            state.Add(self.GetHandle(peer.Address));
        }

        state.NextHop(Id("80")).Id.Should().Be(Id(firstDelay < secondDelay ? "81" : "82"));

        WireNode Start(string prefix) => sim.StartNode(new WireOptions { NetworkSecret = secret, Id = Id(prefix) });
        static NodeId Id(string prefix) => NodeId.Parse(prefix.PadRight(2 * NodeId.Size, '0'));
    });
}
