using Wire;

namespace Overlay;

/// <summary>
/// Whom a node knows: its neighbours on the ring (the leaf set), and one peer for each prefix (the table).
/// Not thread-safe.
/// </summary>
internal sealed class RoutingState(WireNode node)
{
    private const int LeavesPerSide = 6;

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

    /// <summary>Fills empty slots on hearsay. That costs nothing, since a handle connects only when it is first used.</summary>
    public void Fill(IEnumerable<NodeAddress> heardOf)
    {
        foreach (NodeAddress address in heardOf.Where(address => address.Id != node.Id && !_table.ContainsKey(SlotOf(address.Id))))
        {
            // Others go on naming a node that this one has found dead. If it is back, it will greet somebody.
            if (node.GetHandle(address) is { Liveness: not Liveness.Dead } peer)
            {
                _table[SlotOf(address.Id)] = peer;
            }
        }
    }

    /// <summary>Those that would become leaves if they answered.</summary>
    public NodeAddress[] Wanted(IEnumerable<NodeAddress> heardOf)
    {
        HashSet<NodeId> known = [node.Id, .. Leaves.Select(leaf => leaf.Id)];
        IEnumerable<NodeAddress> candidates = heardOf
            .Where(address => !known.Contains(address.Id))
            .Concat(Leaves.Select(leaf => leaf.Address));
        return [.. PickLeaves(candidates, leaf => leaf.Id).Where(leaf => !known.Contains(leaf.Id))];
    }

    /// <summary>A peer closer to the key, or this node if it knows none. Every hop gets closer, so no route can loop.</summary>
    public WireNodeHandle NextHop(NodeId key) =>
        !LeavesCover(key)
        && _table.TryGetValue(SlotOf(key), out WireNodeHandle? entry)
        && Ring.Distance(entry.Id, key) < Ring.Distance(node.Id, key)
            ? entry
            : Peers.Prepend(node.Self).MinBy(peer => Ring.Distance(peer.Id, key))!;

    private bool LeavesCover(NodeId key) =>
        Leaves.Length < 2 * LeavesPerSide
        || Ring.Clockwise(Leaves[LeavesPerSide].Id, key) <= Ring.Clockwise(Leaves[LeavesPerSide].Id, Leaves[LeavesPerSide - 1].Id);

    private T[] PickLeaves<T>(IEnumerable<T> candidates, Func<T, NodeId> idOf)
    {
        T[] ring = [.. candidates.OrderBy(candidate => Ring.Clockwise(node.Id, idOf(candidate)))];
        return ring.Length <= 2 * LeavesPerSide ? ring : [.. ring[..LeavesPerSide], .. ring[^LeavesPerSide..]];
    }

    private (int, int) SlotOf(NodeId id) => Ring.Slot(node.Id, id);
}
