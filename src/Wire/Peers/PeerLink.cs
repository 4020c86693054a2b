using Wire.Associations;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>
/// This node's link to one peer, as the rest of the node uses it: as a leg of relayed paths, at either end of which the
/// relay may be; as a seed; or to learn where this node is seen.
/// </summary>
internal sealed class PeerLink(
    NodeContext context,
    AssociationHolder holder,
    PeerPaths paths,
    PeerLiveness liveness,
    PeerNeeds needs,
    Pinger pinger,
    LoopTask task) : IRelay
{
    // Each once, and only until the next change.
    private HashSet<LoopTask>? _watchers;
    private long _wantedAt = Time.LongAgo;

    public NodeAddress Address => paths.Address;

    /// <summary>Where others can dial the peer, in each IP version that is known.</summary>
    public IEnumerable<NodeAddress> Addresses => paths.Trusted
        .Prepend(Address.Target)
        .DistinctBy(endpoint => endpoint.IsIPv4)
        .Select(endpoint => new NodeAddress(Address.Id, endpoint));

    public Endpoint? DirectEndpoint => holder.Current?.Leg.Endpoint;

    public bool HasTraversal => holder.Current?.Remote.Has(Features.Traversal) ?? false;

    public bool TakesLargePackets => HasTraversal;

    public int Users
    {
        get;
        set
        {
            field = value;
            task.Schedule();
        }
    }

    public Endpoint[] SeenAt => holder.Current?.Paths.SeenAt ?? [];

    public bool IsAssociated => holder.Current is not null;

    public bool IsSeed
    {
        get => needs.IsSeed;
        set
        {
            if (value != needs.IsSeed)
            {
                Users += value ? 1 : -1;
                needs.IsSeed = value;
            }
        }
    }

    public bool OffersToRelay => holder.OffersToRelay;

    /// <summary>Why the peer is not reached, if that is known.</summary>
    public WireException? Failure => IsAssociated ? null : liveness.LikelyCause ?? liveness.Cause;

    public TimeSpan? Proximity => pinger.Proximity;

    /// <summary>What the peer may still have this node relay. Null until it first tries.</summary>
    public RelayForwarder.Client? Client { get; set; }

    public bool HasOnlyTcp(long now) => holder.Current?.Carriers is { HasSocket: true } both && !both.IsUdpUsable(now);

    /// <summary>The peer offers to relay, and is reached directly just now.</summary>
    public bool CanRelay(long now) =>
        liveness.Current == Liveness.Alive && OffersToRelay && holder.Current!.Leg.Works(now);

    public void CheckAlive(long now) => liveness.Check(now);

    public void AskWhereSeen()
    {
        holder.Current?.Paths.AskWhereSeen();
        task.Schedule();
    }

    public void ForgetWhereSeen() => holder.Current?.Paths.ForgetWhereSeen();

    /// <summary>Has the peer dialled once, unless it is associated or was dialled for this a moment ago.</summary>
    public void Dial(long now)
    {
        if (!IsAssociated && now >= _wantedAt + context.Settings.KeepAliveInterval)
        {
            (_wantedAt, needs.IsWantedAsRelay) = (now, true);
            task.Schedule();
        }
    }

    /// <summary>Wakes a task once, when the association next begins, ends or changes its path.</summary>
    public void WakeOnChange(LoopTask watcher) => (_watchers ??= []).Add(watcher);

    public void OnChanged()
    {
        foreach (LoopTask watcher in _watchers ?? [])
        {
            watcher.Schedule();
        }

        _watchers = null;
    }

    public void Send(in NetworkPath path, ReadOnlySpan<byte> packet) =>
        TrySend(new RelayFrame(FrameType.RelayTo, path.Far, path.Remote, packet));

    public bool TrySend(in RelayFrame frame)
    {
        long now = context.Loop.Now;
        if (DirectEndpoint is null)
        {
            // Its socket may have been evicted, and only a wait for an answer opens another.
            liveness.Check(now);
            return false;
        }

        liveness.CheckIfStale(now);
        return holder.Current!.Leg.TrySend(frame, now);
    }
}
