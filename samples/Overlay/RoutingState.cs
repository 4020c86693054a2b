using Wire;

namespace Overlay;

/// <summary>Whom a node knows: its neighbours on the ring (the leaf set), and one peer for each prefix (the table). Not thread-safe.</summary>
internal sealed class RoutingState(WireNodeHandle self)
{
    private const int LeavesPerSide = 8;

    private readonly Dictionary<(int Row, int Column), WireNodeHandle> _table = [];

    /// <summary>Clockwise from this node, so the two farthest lie in the middle.</summary>
    public WireNodeHandle[] Leaves { get; private set; } = [];

    public IEnumerable<WireNodeHandle> Peers => Leaves.Union(_table.Values);

    /// <summary>Takes a peer that has just been heard from. Of two that fit one slot, the nearer on the network stays.</summary>
    public void Add(WireNodeHandle peer)
    {
        if (!_table.TryGetValue(SlotOf(peer.Id), out WireNodeHandle? rival) || peer.Proximity < (rival.Proximity ?? TimeSpan.MaxValue))
        {
            _table[SlotOf(peer.Id)] = peer;
        }

        Leaves = PickLeaves(Leaves.Union([peer]), leaf => leaf.Id);
    }

    public void Remove(WireNodeHandle peer)
    {
        if (_table.GetValueOrDefault(SlotOf(peer.Id)) == peer)
        {
            _table.Remove(SlotOf(peer.Id));
        }

        Leaves = PickLeaves(Peers.Except([peer]), leaf => leaf.Id);
    }

    /// <summary>The strangers among these that would become leaves, and one for each empty slot.</summary>
    public NodeAddress[] Wanted(IEnumerable<NodeAddress> heardOf)
    {
        HashSet<NodeId> known = [self.Id, .. Peers.Select(peer => peer.Id)];
        NodeAddress[] strangers = [.. heardOf.Where(address => !known.Contains(address.Id))];
        IEnumerable<NodeAddress> leaves = PickLeaves(strangers.Concat(Leaves.Select(leaf => leaf.Address)), leaf => leaf.Id).Where(leaf => !known.Contains(leaf.Id));
        return [.. leaves.Union(strangers.Where(address => !_table.ContainsKey(SlotOf(address.Id))).DistinctBy(address => SlotOf(address.Id)))];
    }

    /// <summary>A peer closer to the key, or this node if it knows none. Every hop gets closer, so no route can loop.</summary>
    public WireNodeHandle NextHop(NodeId key) =>
        !LeavesCover(key) && _table.TryGetValue(SlotOf(key), out WireNodeHandle? entry) && Ring.Distance(entry.Id, key) < Ring.Distance(self.Id, key)
            ? entry
            : Peers.Prepend(self).MinBy(peer => Ring.Distance(peer.Id, key))!;

    private bool LeavesCover(NodeId key) =>
        Leaves.Length < 2 * LeavesPerSide
        || Ring.Clockwise(Leaves[LeavesPerSide].Id, key) <= Ring.Clockwise(Leaves[LeavesPerSide].Id, Leaves[LeavesPerSide - 1].Id);

    private T[] PickLeaves<T>(IEnumerable<T> candidates, Func<T, NodeId> idOf)
    {
        T[] ring = [.. candidates.OrderBy(candidate => Ring.Clockwise(self.Id, idOf(candidate)))];
        return ring.Length <= 2 * LeavesPerSide ? ring : [.. ring[..LeavesPerSide], .. ring[^LeavesPerSide..]];
    }

    private (int, int) SlotOf(NodeId id) => Ring.Slot(self.Id, id);
}
