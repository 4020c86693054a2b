using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using Wire.Associations;
using Wire.Protocol;

namespace Wire.Peers;

/// <summary>A node's peers: one for each id, held weakly unless the loop has business with it.</summary>
internal sealed class PeerTable(LocalNode node)
{
    private const int FewestBeforeSweep = 64;

    // Additions take the lock. Lookups and scans take none, so that no application thread holds the loop up for long.
    private readonly Lock _gate = new();
    private readonly ConcurrentDictionary<NodeId, Entry> _known = new(concurrencyLevel: 1, capacity: 7);
    private readonly HashSet<Peer> _nameless = [];
    private readonly HashSet<Peer> _active = [];
    private readonly Dictionary<long, Association> _associations = [];

    // In a simulation, nothing may depend on when the collector runs.
    private readonly List<Peer>? _pinned = node.Platform.IsSimulated ? [] : null;
    private long _added;
    private int _untilSweep = FewestBeforeSweep;

    /// <summary>For the loop alone.</summary>
    public IReadOnlyCollection<Peer> Active => _active;

    /// <summary>Associations that have ended and whose messages are unread. They count as peers until then.</summary>
    public int Lingering { get; set; }

    public bool IsFull => _associations.Count + Lingering >= node.Settings.MaxPeers;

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
                node.ThrowIfStopping();
            }

            if (FindKnown(address.Id) is { } known)
            {
                if (isTrusted)
                {
                    known.Endpoints.AddCandidate(address.Target);
                }

                return known;
            }

            Interlocked.Decrement(ref _untilSweep);
            StrongBox<WireException?> failure = _known.GetValueOrDefault(address.Id)?.UnreportedFailure ?? new();
            var peer = new Peer(node, address.Id == node.Id ? node.Address : address, isTrusted, failure);
            _known[address.Id] = new Entry(new WeakReference<Peer>(peer), failure, _added++);
            _pinned?.Add(peer);
            return peer;
        }
    }

    /// <summary>Any thread.</summary>
    public void AddNameless(Peer peer)
    {
        lock (_gate)
        {
            node.ThrowIfStopping();
            _nameless.Add(peer);
        }
    }

    /// <summary>Every peer with an id that the loop or the application still holds, oldest first. Any thread.</summary>
    public Peer[] Snapshot() => [.. _known.Select(known => known.Value).OrderBy(entry => entry.Order).Select(entry => entry.Peer).OfType<Peer>()];

    /// <summary>With the nameless ones, and with any that a call which began before the stop is still adding.</summary>
    public Peer[] SnapshotForStop()
    {
        lock (_gate)
        {
            return [.. Snapshot(), .. _nameless];
        }
    }

    public Peer? FindKnown(NodeId id) => _known.GetValueOrDefault(id)?.Peer;

    public Association? FindAssociation(long id) => _associations.TryGetValue(id, out Association? association) ? association : null;

    public void Add(Association association) => _associations.Add(association.Id, association);

    public void Remove(Association association) => _associations.Remove(association.Id);

    public void SetActive(Peer peer, bool active)
    {
        _ = active ? _active.Add(peer) : _active.Remove(peer);
        if (!active && peer.Discovery is not null)
        {
            lock (_gate)
            {
                _nameless.Remove(peer);
            }
        }
    }

    /// <summary>Judges a caller whose third flight is authentic. Null means that it gets no answer.</summary>
    public Outcome? OnHandshake(NodeId id, Handshake handshake, long now)
    {
        // Anyone can prompt such a handshake with a forged packet, so it is not judged anew.
        if (FindKnown(id)?.Association is { Ending: null } held && held.Id == handshake.Remote.AssociationId)
        {
            return Outcome.StillAssociated;
        }

        var address = new NodeAddress(id, PeerEndpoints.Observed(handshake));
        Outcome? refusal = id == node.Id || !node.Admits(address) ? Outcome.NotAdmitted
            : FindKnown(id) is { IsKnownToLoop: true } ? null
            : node.IsStopping ? Outcome.Stopping
            : IsFull ? Outcome.Full
            : null;
        if (refusal is null)
        {
            return FindAssociation(handshake.Id) is null ? GetOrAdd(address, isTrusted: false).Dialler.OnCalled(handshake, now) : null;
        }

        node.Junk.CountRefusal(address, refusal.Value, now);
        return refusal;
    }

    private void Sweep()
    {
        int failures = 0;
        foreach (KeyValuePair<NodeId, Entry> known in _known)
        {
            // Only that very entry goes, since another thread may have replaced it.
            if (known.Value.Peer is null && (known.Value.UnreportedFailure.Value is null || ++failures > node.Settings.MaxPeers))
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
