using Wire;

namespace Overlay;

/// <summary>
/// Keeps a node's routing state true. Joining and repair are one step, repeated: greet a peer, and then greet those
/// of its peers that belong among the leaves. The table takes hearsay, because a wrong entry only delays a lookup.
/// </summary>
internal sealed class Membership(WireNode node, Random random)
{
    private const int MaxFailuresRemembered = 64;
    private const int RoundsPerExploration = 6;

    private readonly Lock _gate = new();
    private readonly RoutingState _state = new(node);
    private readonly HashSet<NodeId> _greeting = [];

    /// <summary>Others go on naming a dead node until they find out for themselves.</summary>
    private readonly Queue<NodeId> _failed = [];

    /// <summary>Gives the leaves before and after.</summary>
    public event Action<WireNodeHandle[], WireNodeHandle[]>? LeavesChanged;

    public WireNodeHandle[] Leaves => Locked(() => _state.Leaves);

    public WireNodeHandle[] Peers => Locked(() => _state.Peers.ToArray());

    private NodeAddress[] Addresses => [.. Peers.Select(peer => peer.Address)];

    public WireNodeHandle NextHop(NodeId key) => Locked(() => _state.NextHop(key));

    /// <summary>Takes in a peer that has greeted this node, and returns the reply.</summary>
    public NodeAddress[] Welcome(WireNodeHandle peer, NodeAddress[] itsPeers)
    {
        NodeAddress[] known = Addresses;
        Meet(peer, itsPeers);
        return known;
    }

    /// <summary>Forgets a failed peer. If it was a leaf, asks the others who should take its place.</summary>
    public void Remove(WireNodeHandle peer)
    {
        bool wasLeaf = Leaves.Contains(peer);
        Change(() =>
        {
            _state.Remove(peer);
            if (!_failed.Contains(peer.Id) && _failed.Count < MaxFailuresRemembered)
            {
                _failed.Enqueue(peer.Id);
            }
        });
        if (wasLeaf)
        {
            _ = Task.WhenAll(Leaves.Select(leaf => GreetAsync(leaf.Address)));
        }
    }

    /// <summary>
    /// Greets one leaf, which mends what joins and deaths at the same moment left wrong, and forgives one failure.
    /// Now and then it also greets any peer and one of that peer's peers, which may prove nearer than a slot's holder.
    /// </summary>
    public async Task GossipAsync()
    {
        Locked(() => _failed.TryDequeue(out _));
        if (Leaves is [_, ..] leaves)
        {
            await GreetAsync(Pick(leaves).Address);
        }

        if (random.Next(RoundsPerExploration) == 0 && Addresses is [_, ..] peers && await GreetAsync(Pick(peers)) is [_, ..] theirs)
        {
            await GreetAsync(Pick(theirs));
        }
    }

    /// <summary>Greets a peer and all the leaves that it leads to. Returns that peer's peers, if it answered.</summary>
    public async Task<NodeAddress[]> GreetAsync(NodeAddress address)
    {
        if (address.Id == node.Id || !Locked(() => _greeting.Add(address.Id)))
        {
            return [];
        }

        NodeAddress[] heardOf;
        try
        {
            WireNodeHandle peer = node.GetHandle(address);
            heardOf = await peer.Service(Services.Greetings).RequestAsync(Addresses);
            Meet(peer, heardOf);
        }
        catch (Exception exception) when (exception is WireException or ObjectDisposedException)
        {
            return [];
        }
        finally
        {
            Locked(() => _greeting.Remove(address.Id));
        }

        await Task.WhenAll(Locked(() => _state.Wanted(Believable(heardOf))).Select(GreetAsync));
        return heardOf;
    }

    private IEnumerable<NodeAddress> Believable(NodeAddress[] heardOf) => heardOf.Where(address => !_failed.Contains(address.Id));

    private void Meet(WireNodeHandle peer, NodeAddress[] heardOf) => Change(() =>
    {
        // Its death may have been reported while its message waited to be read.
        if (peer.Liveness != Liveness.Dead)
        {
            _state.Add(peer);
            _state.Fill(Believable(heardOf));
        }
    });

    private void Change(Action change)
    {
        WireNodeHandle[] before, after;
        lock (_gate)
        {
            before = _state.Leaves;
            change();
            after = _state.Leaves;

            // Wire watches the leaves even while they are idle. A dead table entry is found out when it is next used.
            foreach (WireNodeHandle peer in before.Union(after).Except(before.Intersect(after)))
            {
                peer.KeepAlive = after.Contains(peer);
            }
        }

        if (!before.SequenceEqual(after))
        {
            LeavesChanged?.Invoke(before, after);
        }
    }

    private T Pick<T>(T[] items) => items[random.Next(items.Length)];

    private T Locked<T>(Func<T> action)
    {
        lock (_gate)
        {
            return action();
        }
    }
}
