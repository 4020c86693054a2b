using Wire.Associations;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Peers;

internal interface IAddressListener
{
    void OnAddressChanged(Whereabouts whereabouts);

    /// <summary>Idle peers must now keep their bindings open.</summary>
    void OnNatFound();
}

/// <summary>
/// Keeps the node's <see cref="Whereabouts"/>. It watches the host's addresses, and asks its seeds and a few other
/// peers, its witnesses, where they see the node.
/// </summary>
internal sealed class OwnAddresses : LoopTask, IOwnAddresses
{
    private const int MaxOtherWitnesses = 3;
    private const int MaxRemembered = 64;
    private const long ShortestLookInterval = 250 * Time.Millisecond;

    /// <summary>A witness that keeps changing its story must not keep the loop busy.</summary>
    private const int UpdatesPerSecond = 20;

    private readonly NodeContext _context;
    private readonly Endpoint _bound;
    private readonly IAddressListener _listener;
    private readonly List<PeerLink> _others = [];
    private TokenBucket _updates = new(UpdatesPerSecond);
    private PeerLink[] _seeds = [];
    private Endpoint[] _locals;

    // The reported endpoints that the host was last asked about.
    private readonly Dictionary<Endpoint, bool> _isOwn = [];
    private Whereabouts _current;
    private long _lookedAt = Time.LongAgo;

    /// <param name="context">This node's.</param>
    /// <param name="id">Its id.</param>
    /// <param name="binding">Its sockets.</param>
    /// <param name="listener">Called on the loop.</param>
    public OwnAddresses(NodeContext context, NodeId id, Binding binding, IAddressListener listener)
        : base(context.Loop)
    {
        (_context, _bound, _listener) = (context, binding.Local, listener);
        _locals = [.. FindLocals().Prepend(binding.Reachable).Distinct()];
        _current = Whereabouts.From(context.Settings, AddressOf(id), _locals, [], hasOnlyTcp: false, []);
    }

    /// <summary>Any thread.</summary>
    public Whereabouts Current => Volatile.Read(ref _current);

    /// <summary>What handshakes and greetings say of this node.</summary>
    public NodeAddress Told => _context.Settings is { ShareLocalAddresses: false, Advertise: null }
        ? new NodeAddress(Current.Address.Id, default(Endpoint) with { Port = _bound.Port })
        : Current.Address;

    public int Version { get; private set; }

    /// <summary>The node listens on a loopback or link-local address alone.</summary>
    public bool IsLocalOnly => _bound.IsLocalScope;

    /// <summary>It outlasts the reports that showed it, until others show no NAT.</summary>
    public bool IsBehindNat { get; private set; }

    public bool WantsWitness => _others.Count < MaxOtherWitnesses;

    /// <summary>
    /// Such a node wakes for its seeds anyway, so it looks at the host on a timer. Others look when a peer gives cause.
    /// </summary>
    public bool HasSeeds { get; init; }

    /// <summary>A seed relays for this node, or none is connected yet and one may.</summary>
    public bool MayHaveSeedAsRelay => HasSeeds && (_seeds is [] || Array.Exists(_seeds, seed => seed.OffersToRelay));

    private IEnumerable<PeerLink> Witnesses => _seeds.Union(_others);

    private long NextLookAt => _bound.IsWildcard && HasSeeds
        ? _lookedAt + Math.Max(_context.Settings.KeepAliveInterval, ShortestLookInterval)
        : Time.Never;

    public void OnAssociated(long now)
    {
        if (IsLookDue(now))
        {
            Schedule();
        }
    }

    public void AddWitness(PeerLink link)
    {
        if (!Witnesses.Contains(link))
        {
            _others.Add(link);
        }

        link.AskWhereSeen();
        Schedule();
    }

    /// <summary>Takes effect at once, so that the ticket has the relays by the time that a join completes.</summary>
    public void SetSeeds(PeerLink[] seeds, long now)
    {
        if (seeds.SequenceEqual(_seeds))
        {
            Schedule();
            return;
        }

        _seeds = seeds;
        _others.RemoveAll(seeds.Contains);
        LookAtHostIfDue(now);
        Update(now);
        Loop.Timers.Set(this, NextLookAt);
    }

    public Candidate[] CandidatesWith(Endpoint[] seenByRelay)
    {
        IEnumerable<Candidate> seen = Weigh(seenByRelay).Where(at => Whereabouts.MayTell(_context.Settings, at));
        return [.. Current.Candidates.Concat(seen).DistinctBy(candidate => candidate.Endpoint)];
    }

    public bool MayChallenge(Endpoint endpoint) => MayDial(endpoint) && (IsLocalOnly || !endpoint.IsLoopback);

    /// <summary>
    /// Whether a ticket's word is enough for this node to dial there. Homes use the same private addresses, so it may
    /// well be this node's own. Any thread.
    /// </summary>
    public bool MayDial(Endpoint endpoint) =>
        endpoint.IsUnicast
        && _bound.CanReach(endpoint)
        && !_locals.Contains(endpoint)
        && (IsLocalOnly || endpoint.IsLoopback || !endpoint.IsLocalScope);

    /// <summary>For a peer that is no witness, such as a ticket's relay. Its word counts for its own path.</summary>
    public bool ShowsNat(Endpoint[] reports) => reports is [.., Endpoint latest]
        && !(latest.IsLocalScope || _locals.Contains(latest) || _isOwn.GetValueOrDefault(latest));

    public void OnReportChanged() => Schedule();

    internal override long Run(long now)
    {
        if (_context.IsStopping)
        {
            return Time.Never;
        }

        LookAtHostIfDue(now);
        if (!_updates.TryTake(1, now))
        {
            return now + (Time.Second / UpdatesPerSecond);
        }

        Update(now);
        return NextLookAt;
    }

    internal override void OnFault(Exception exception) => _context.Log.InternalError(exception);

    private bool IsLookDue(long now) => _bound.IsWildcard && now >= _lookedAt + ShortestLookInterval;

    private IEnumerable<Endpoint> FindLocals() => _bound.IsWildcard
        ? _context.Platform.FindSourceAddresses()
            .Select(source => source with { Port = _bound.Port })
            .Where(_bound.CanReach)
        : [];

    private NodeAddress AddressOf(NodeId id)
    {
        Endpoint advertised = _context.Settings.Advertise ?? _locals[0];
        return new NodeAddress(id, advertised.Port == 0 ? advertised with { Port = _bound.Port } : advertised);
    }

    /// <summary>A host that is between two networks keeps its last addresses.</summary>
    private void LookAtHostIfDue(long now)
    {
        if (!IsLookDue(now))
        {
            return;
        }

        _lookedAt = now;
        Endpoint[] locals = [.. FindLocals()];
        if (locals.Length > 0 && !locals.ToHashSet().SetEquals(_locals))
        {
            _locals = locals;
            _isOwn.Clear();
            AskAll();
        }
    }

    /// <summary>
    /// Tells the host's own endpoints from a NAT's, and leaves out an IP version that the host has lost.
    /// </summary>
    private IEnumerable<Candidate> Weigh(Endpoint[] reports) => reports
        .Where(seenAt => seenAt.IsLoopback || Array.Exists(_locals, local => local.IsIPv4 == seenAt.IsIPv4))
        .Select(seenAt => new Candidate(seenAt, IsMapped: !IsOwn(seenAt)));

    private bool IsOwn(Endpoint endpoint)
    {
        if (_locals.Contains(endpoint) || !_bound.IsWildcard || endpoint.Port != _bound.Port)
        {
            return _locals.Contains(endpoint) || endpoint == _bound with { Scope = 0 };
        }

        if (!_isOwn.TryGetValue(endpoint, out bool isOwn))
        {
            if (_isOwn.Count == MaxRemembered)
            {
                _isOwn.Clear();
            }

            _isOwn[endpoint] = isOwn = endpoint.IsLocalScope || _context.Platform.HasAddress(endpoint);
        }

        return isOwn;
    }

    /// <summary>
    /// The node has moved. Seeds are soon reached again, but other witnesses may never correct themselves.
    /// </summary>
    private void AskAll()
    {
        Schedule();
        _others.ForEach(witness => witness.ForgetWhereSeen());
        foreach (PeerLink witness in Witnesses)
        {
            witness.AskWhereSeen();
        }
    }

    private void Update(long now)
    {
        _others.RemoveAll(link => !link.IsAssociated);
        List<Sighting> sightings = [];
        foreach (PeerLink witness in Witnesses)
        {
            witness.WakeOnChange(this);
            if (witness.DirectEndpoint is { } at && !witness.HasOnlyTcp(now))
            {
                sightings.AddRange(Weigh(witness.SeenAt).Select(seen => new Sighting(at.Host, seen, witness.IsSeed)));
            }
        }

        // Each relay's first address comes before any relay's second.
        NodeAddress[] relays =
        [
            .. _seeds.Where(seed => seed.OffersToRelay)
                .SelectMany(seed => seed.Addresses.Select((address, rank) => (address, rank)))
                .OrderBy(entry => entry.rank)
                .Select(entry => entry.address),
        ];
        bool hasOnlyTcp = Witnesses.Any(witness => witness.HasOnlyTcp(now));
        Publish(Whereabouts.From(
            _context.Settings, AddressOf(Current.Address.Id), _locals, [.. sightings], hasOnlyTcp, relays, Current));
    }

    private void Publish(Whereabouts next)
    {
        Whereabouts previous = Current;
        Volatile.Write(ref _current, next);
        if (previous.Candidates.Except(next.Candidates).Any(lost => lost.IsMapped))
        {
            AskAll();
        }

        // A peer in the same network, or one that is reached by IPv6, sees no NAT though there may be one.
        IsBehindNat &= next is not { Nat: NatKind.None, Observed: { IsIPv4: true, IsPrivate: false } };
        if (!IsBehindNat && next.Nat is not (NatKind.Unknown or NatKind.None or NatKind.UdpBlocked))
        {
            IsBehindNat = true;
            _listener.OnNatFound();
        }

        Version += next.Candidates.SequenceEqual(previous.Candidates) ? 0 : 1;
        if (!next.LooksLike(previous))
        {
            _context.Log.AddressChanged(next.Address, next.Observed, next.Nat);
            _listener.OnAddressChanged(next);
        }
    }
}
