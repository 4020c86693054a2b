using Wire;

namespace Overlay;

/// <summary>
/// Keeps a node's routing state true. Joining and repair are one step, repeated: greet a peer, and then greet those
/// of its peers that are wanted here. Only a node that has spoken for itself gets in, so gossip cannot revive the dead.
/// </summary>
internal sealed class Membership(WireNode node, Random random)
{
    private readonly Lock _gate = new();
    private readonly RoutingState _state = new(node.GetHandle(node.Address));
    private readonly HashSet<NodeId> _greeting = [];

    /// <summary>Gives the leaves before and after.</summary>
    public event Action<WireNodeHandle[], WireNodeHandle[]>? LeavesChanged;

    public WireNodeHandle[] Leaves => Locked(() => _state.Leaves);

    public WireNodeHandle[] Peers => Locked(() => _state.Peers.ToArray());

    public WireNodeHandle NextHop(NodeId key) => Locked(() => _state.NextHop(key));

    public void Add(WireNodeHandle peer) => Change(() =>
    {
        // Its death may have been reported while its message waited to be read.
        if (peer.Liveness != Liveness.Dead && peer.Id != node.Id)
        {
            _state.Add(peer);
        }
    });

    public void Remove(WireNodeHandle peer)
    {
        if (Change(() => _state.Remove(peer)))
        {
            _ = Task.WhenAll(Leaves.Select(leaf => GreetAsync(leaf.Address)));
        }
    }

    /// <summary>Asks a leaf and one other peer for news, which mends whatever joins and deaths at the same moment left wrong.</summary>
    public async Task GossipAsync()
    {
        if (Leaves is [_, ..] leaves && Peers is [_, ..] peers)
        {
            await Task.WhenAll(GreetAsync(Pick(leaves).Address), GreetAsync(Pick(peers).Address, explore: true));
        }
    }

    /// <summary>Greets a peer and all that it leads to. Exploring also tries one of its peers at random, which may prove nearer than a slot's holder.</summary>
    public async Task GreetAsync(NodeAddress address, bool explore = false)
    {
        if (address.Id == node.Id || !Locked(() => _greeting.Add(address.Id)))
        {
            return;
        }

        NodeAddress[] heardOf;
        try
        {
            WireNodeHandle peer = node.GetHandle(address);
            heardOf = await peer.RequestAsync(new Greeting(), Json.Messages, Json.Addresses);
            Add(peer);
        }
        catch (Exception exception) when (exception is WireException or ObjectDisposedException)
        {
            return;
        }
        finally
        {
            Locked(() => _greeting.Remove(address.Id));
        }

        NodeAddress[] wanted = Locked(() => _state.Wanted(heardOf));
        await Task.WhenAll((explore && heardOf.Length > 0 ? wanted.Append(Pick(heardOf)) : wanted).Select(stranger => GreetAsync(stranger)));
    }

    /// <summary>Returns whether the leaves changed.</summary>
    private bool Change(Action change)
    {
        WireNodeHandle[] before, after;
        lock (_gate)
        {
            before = _state.Leaves;
            change();
            after = _state.Leaves;
            if (before.SequenceEqual(after))
            {
                return false;
            }

            // Wire watches the leaves even while they are idle. A dead table entry is found out when it is next used.
            foreach (WireNodeHandle peer in before.Union(after))
            {
                peer.KeepAlive = after.Contains(peer);
            }
        }

        LeavesChanged?.Invoke(before, after);
        return true;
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
