using Overlay;
using Wire.Testing;
using Xunit.Abstractions;

namespace Wire.Samples.Tests;

public class OverlayTests(ITestOutputHelper output)
{
    [Fact]
    public Task Lookups_among_NATs_end_at_the_closest_live_node_before_and_after_a_fifth_crash() => Simulation.RunAsync(1, async sim =>
    {
        NodeId[] keys = Keys(SimulatedRing.Size);
        var ring = new SimulatedRing(sim, output, natShare: 0.7);
        await ring.GrowAsync(SimulatedRing.Size);
        await ring.CheckLookupsAsync(keys);

        int behindNats = ring.Live.Count(member => sim.HostOf(member.Node).Nat is not null);
        WireNodeHandle[] leaves = [.. ring.Live.SelectMany(member => member.Membership.Leaves)];
        int relayed = leaves.Count(leaf => leaf.Route.Relays.Count > 0);
        ring.Report($"{behindNats} nodes are behind NATs; {ring.Punches} punches; {relayed} of {leaves.Length} leaves are relayed");
        ring.Punches.Should().BeGreaterThan(SimulatedRing.Size);
        relayed.Should().BeInRange(SimulatedRing.Size / 4, leaves.Length / 2);

        // The first relay is among them, and the last is spared.
        PastryNode[] mortal = [.. ring.Live.Skip(SimulatedRing.Relays)];
        sim.Random.Shuffle(mortal);
        foreach (var victim in mortal.Prepend(ring.Live[0]).Take(SimulatedRing.Size / 5))
        {
            sim.Crash(victim.Node);
            ring.Live.Remove(victim);
        }

        // Leaf sets mend by themselves. A table entry is replaced once a lookup has run into it, so this round is part of the repair.
        await sim.DelayAsync(TimeSpan.FromSeconds(30));
        await ring.CheckRootsAsync(keys);
        await ring.CheckLookupsAsync(keys);

        int rerouted = ring.Live.Sum(node => node.Rerouted);
        ring.Report($"{rerouted} lookups were handed back and rerouted");
        rerouted.Should().BePositive();
    });

    [Fact]
    public Task Lookups_end_at_the_closest_node_when_one_pair_in_twenty_needs_a_relay() => Simulation.RunAsync(seed: 2, async sim =>
    {
        const int Size = 200;
        var ring = new SimulatedRing(sim, output, blockedShare: 0.05);
        await ring.GrowAsync(Size);
        await ring.CheckLookupsAsync(Keys(Size));

        var nodes = ring.Live.ToDictionary(member => member.Node.Id, member => member.Node);
        WireNodeHandle[] blocked = [.. ring.Live.SelectMany(member =>
            member.Membership.Leaves.Where(leaf => ring.IsBlocked(member.Node, nodes[leaf.Id])))];
        int relayed = blocked.Count(leaf => leaf.Route.Relays.Count > 0);
        int leaves = ring.Live.Sum(member => member.Membership.Leaves.Length);
        ring.Report($"{relayed} of {leaves} leaves are reached through a relay");
        blocked.Should().HaveCountGreaterThan(Size / 4).And.OnlyContain(leaf => leaf.Route.Relays.Count == 1);
    });

    [Fact]
    public Task Value_outlives_all_of_its_first_holders() => Simulation.RunAsync(seed: 3, async sim =>
    {
        var ring = new SimulatedRing(sim, output);
        NodeId key = Ring.KeyOf("key 0");
        await ring.GrowAsync(24);
        await ring.AnyNode().PutAsync(key, "old");
        await ring.AnyNode().PutAsync(key, "new");

        foreach (var holder in ring.Closest(key).Take(Store.Replicas).ToArray())
        {
            sim.Crash(holder.Node);
            ring.Live.Remove(holder);
            await sim.DelayAsync(TimeSpan.FromSeconds(15));
        }

        (await ring.AnyNode().GetAsync(key)).Value.Should().Be("new");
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

    private static NodeId[] Keys(int count) => [.. Enumerable.Range(0, count).Select(number => Ring.KeyOf($"key {number}"))];
}
