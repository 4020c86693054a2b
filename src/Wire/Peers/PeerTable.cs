using System.Runtime.CompilerServices;
using Wire.Associations;
using Wire.Protocol;

namespace Wire.Peers;

/// <summary>A node's peers: one for each id, held weakly unless the loop has business with it.</summary>
internal sealed class PeerTable(LocalNode node)
{
    private const int FewestBeforeSweep = 64;

    private readonly Lock _gate = new();
    private readonly Dictionary<NodeId, Entry> _known = [];
    private readonly HashSet<Peer> _nameless = [];
    private readonly HashSet<Peer> _active = [];
    private readonly Dictionary<long, Association> _associations = [];

    // In a simulation, nothing may depend on when the collector runs.
    private readonly List<Peer>? _pinned = node.Platform.IsSimulated ? [] : null;
    private int _sweepAt = FewestBeforeSweep;

    /// <summary>For the loop alone.</summary>
    public IReadOnlyCollection<Peer> Active => _active;

    /// <summary>Associations that have ended and whose messages are unread. They count as peers until then.</summary>
    public int Lingering { get; set; }

    public bool IsFull => _associations.Count + Lingering >= node.Settings.MaxPeers;

    /// <summary>Any thread. An endpoint is trusted when the application names it.</summary>
    public Peer GetOrAdd(NodeAddress address, bool isTrusted)
    {
        lock (_gate)
        {
            if (isTrusted)
            {
                node.ThrowIfStopping();
            }

            if (Find(address.Id) is { } known)
            {
                if (isTrusted)
                {
                    known.Endpoints.AddCandidate(address.Target);
                }

                return known;
            }

            if (_known.Count >= _sweepAt)
            {
                Sweep();
            }

            StrongBox<WireException?> failure = _known.GetValueOrDefault(address.Id).UnreportedFailure ?? new();
            var peer = new Peer(node, address.Id == node.Id ? node.Address : address, isTrusted, failure);
            _known[address.Id] = new Entry(new WeakReference<Peer>(peer), failure);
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

    /// <summary>Every peer that the loop or the application still holds. Any thread.</summary>
    public Peer[] Snapshot()
    {
        lock (_gate)
        {
            return [.. _known.Keys.Select(Find).OfType<Peer>(), .. _nameless];
        }
    }

    public Peer? FindKnown(NodeId id)
    {
        lock (_gate)
        {
            return Find(id);
        }
    }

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

    private Peer? Find(NodeId id) => _known.TryGetValue(id, out Entry entry) && entry.Peer.TryGetTarget(out Peer? peer) ? peer : null;

    private void Sweep()
    {
        int failures = 0;
        foreach ((NodeId id, Entry entry) in _known)
        {
            if (!entry.Peer.TryGetTarget(out _) && (entry.UnreportedFailure.Value is null || ++failures > node.Settings.MaxPeers))
            {
                _known.Remove(id);
            }
        }

        _sweepAt = Math.Max(FewestBeforeSweep, 2 * _known.Count);
    }

    private readonly record struct Entry(WeakReference<Peer> Peer, StrongBox<WireException?> UnreportedFailure);
}
