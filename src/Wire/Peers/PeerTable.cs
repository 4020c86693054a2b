using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>A node's peers: one for each id, held weakly unless the loop has business with it.</summary>
/// <param name="context">This node's.</param>
/// <param name="create">Makes a peer.</param>
/// <param name="shutdown">Waits for the queues to drain when the node stops.</param>
internal sealed class PeerTable(NodeContext context, PeerTable.Factory create, LoopTask shutdown) : IPeerHost
{
    private const int FewestBeforeSweep = 64;

    // Additions take the lock. Lookups and scans take none, so that no application thread holds the loop up for long.
    private readonly Lock _gate = new();
    private readonly ConcurrentDictionary<NodeId, Entry> _known = new(concurrencyLevel: 1, capacity: 7);
    private readonly HashSet<Peer> _nameless = [];
    private readonly HashSet<Peer> _active = [];

    // In a simulation, nothing may depend on when the collector runs.
    private readonly List<Peer>? _pinned = context.Platform.IsSimulated ? [] : null;
    private long _added;
    private int _untilSweep = FewestBeforeSweep;

    public delegate Peer Factory(
        NodeAddress address, bool isTrusted, StrongBox<WireException?> unreportedFailure, Discovery? discovery);

    /// <summary>For the loop alone.</summary>
    public IReadOnlyCollection<Peer> Active => _active;

    public WireException? LastPeerError { get; set; }

    /// <summary>Any thread. An endpoint is trusted when the application names it.</summary>
    public Peer GetOrAdd(NodeAddress address, bool isTrusted)
    {
        if (Volatile.Read(ref _untilSweep) <= 0 && Interlocked.Exchange(ref _untilSweep, int.MaxValue) <= 0)
        {
            Sweep();
        }

        lock (_gate)
        {
            if (isTrusted)
            {
                context.ThrowIfStopping();
            }

            if (FindKnown(address.Id) is { } known)
            {
                if (isTrusted)
                {
                    known.Paths.AddCandidate(address.Target);
                }

                return known;
            }

            Interlocked.Decrement(ref _untilSweep);
            StrongBox<WireException?> failure = _known.GetValueOrDefault(address.Id)?.UnreportedFailure ?? new();
            Peer peer = create(address, isTrusted, failure, discovery: null);
            _known[address.Id] = new Entry(new WeakReference<Peer>(peer), failure, _added++);
            _pinned?.Add(peer);
            return peer;
        }
    }

    /// <summary>Learns which node is at an endpoint. Any thread.</summary>
    public Task<Discovery.Result> DiscoverAsync(Endpoint endpoint, CancellationToken cancellationToken)
    {
        var discovery = new Discovery(context.Platform, cancellationToken);
        Peer peer = create(new NodeAddress(default, endpoint), isTrusted: true, new(), discovery);
        lock (_gate)
        {
            if (context.IsStopping)
            {
                discovery.Fail(Errors.Stopped());
            }
            else
            {
                _nameless.Add(peer);
            }
        }

        peer.Post();
        return discovery.Task;
    }

    /// <summary>Every peer with an id that the loop or the application still holds, oldest first. Any thread.</summary>
    public Peer[] Snapshot() =>
    [
        .. _known.Select(known => known.Value).OrderBy(entry => entry.Order).Select(entry => entry.Peer).OfType<Peer>(),
    ];

    /// <summary>With the nameless ones, and with any that a call which began before the stop is still adding.</summary>
    public Peer[] SnapshotForStop()
    {
        lock (_gate)
        {
            return [.. Snapshot(), .. _nameless];
        }
    }

    public Peer? FindKnown(NodeId id) => _known.GetValueOrDefault(id)?.Peer;

    public void SetActive(Peer peer, bool isActive)
    {
        if (isActive)
        {
            _active.Add(peer);
            return;
        }

        _active.Remove(peer);
        if (peer.IsNameless)
        {
            lock (_gate)
            {
                _nameless.Remove(peer);
            }
        }
    }

    public void OnDrainProgress() => shutdown.Schedule();

    private void Sweep()
    {
        int failures = 0;
        foreach (KeyValuePair<NodeId, Entry> known in _known)
        {
            // Only that very entry goes, since another thread may have replaced it.
            if (known.Value.Peer is null
                && (known.Value.UnreportedFailure.Value is null || ++failures > context.Settings.MaxPeers))
            {
                _known.TryRemove(known);
            }
        }

        Volatile.Write(ref _untilSweep, Math.Max(FewestBeforeSweep, _known.Count));
    }

    private sealed class Entry(WeakReference<Peer> peer, StrongBox<WireException?> unreportedFailure, long order)
    {
        public Peer? Peer => peer.TryGetTarget(out Peer? target) ? target : null;

        public StrongBox<WireException?> UnreportedFailure => unreportedFailure;

        public long Order => order;
    }
}
