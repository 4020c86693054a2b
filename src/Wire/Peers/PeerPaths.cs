using System.Collections.Immutable;
using Wire.Associations;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>
/// The one owner of a peer's candidate paths. It knows where the peer might be, and chooses among that for dials,
/// challenges and sockets. Only authentication changes its <see cref="Address"/>, so stale gossip redirects nobody.
/// </summary>
/// <param name="address">The first that is known.</param>
/// <param name="isTrusted">The application named it.</param>
/// <param name="own">Knows where this node is.</param>
/// <param name="relays">Has the relays to try.</param>
internal sealed class PeerPaths(NodeAddress address, bool isTrusted, OwnAddresses own, RelayDirectory relays)
    : IPathCandidates
{
    public const int MaxCandidates = 4;

    /// <summary>An endpoint that is only claimed gets so few challenges that they amplify nothing.</summary>
    private const int MaxUntrustedRounds = 2;

    // Endpoints that the application named, newest first, and those that its name for the peer resolves to.
    // Each is replaced whole, since any thread may change it.
    private Endpoint[] _named = isTrusted ? [address.Target] : [];
    private Endpoint[] _resolved = [];

    // The latest and the one before, in case whoever brought the move about only wanted to cut the path.
    private Endpoint[] _proven = [];
    private NodeAddress _address = address;

    // Where the peer said, in its last handshake, that it can be dialled; and whether it wants that passed on.
    private Endpoint _claimed;
    private bool _advertises;

    // Each is null until it is needed, which for most peers is never.
    private Hint? _hint;
    private PeerHints? _hints;
    private SocketRotation? _socketRotation;
    private ProbeRotation? _probeRotation;
    private int _relayHint = -1;

    public NodeAddress Address => Volatile.Read(ref _address);

    /// <summary>False for a peer that only an id, a ticket or a relay's client has named so far.</summary>
    public bool HasAddress => Address.Target.Port != 0;

    /// <summary>Any thread.</summary>
    public PeerHints Hints => _hints ?? Interlocked.CompareExchange(ref _hints, new(), null) ?? _hints;

    /// <inheritdoc cref="PeerHints.NeedsRelay"/>
    public bool NeedsRelay => _hints is { NeedsRelay: true };

    /// <summary>There is an address, an endpoint or a relay that is this peer's own. Any thread.</summary>
    public bool HasLead => HasAddress || HasTicketEndpoints || _hints is { Relays: [_, ..] };

    public bool HasTicketEndpoints => _hints?.FromTickets.Any() ?? false;

    public Endpoint[] Trusted => [.. _proven.Union(_named).Union(_resolved)];

    /// <summary>Those of them that came from the peer's name, the likeliest first. Any thread.</summary>
    public Endpoint[] Resolved { get => Volatile.Read(ref _resolved); set => Volatile.Write(ref _resolved, value); }

    public int SocketTargetCount => SocketTargets.Length;

    public bool HasSocketTarget => ToDial.IsUnicast || SocketTargetCount > 0;

    /// <summary>
    /// A NAT's port for datagrams says nothing of TCP, so the proven host is also tried at the claimed port.
    /// </summary>
    private Endpoint[] SocketTargets
    {
        get
        {
            Endpoint atClaimedPort = _proven is [Endpoint proven, ..] ? proven with { Port = _claimed.Port } : default;
            Endpoint[] others = [ToDial, atClaimedPort, .. _hints?.FromTickets ?? []];
            return [.. Trusted.Union(others.Where(endpoint => endpoint.IsUnicast))];
        }
    }

    private ProbeRotation Probes => _probeRotation ??= new();

    /// <summary>The address, unless that only stands in for a nearer one.</summary>
    private Endpoint ToDial => !_advertises && _proven is [{ IsLocalScope: true } near, ..] ? near : Address.Target;

    /// <summary>The application has named an endpoint. Any thread.</summary>
    public void AddCandidate(Endpoint endpoint)
    {
        static Endpoint[] With(Endpoint[] named, Endpoint added) =>
            named.AsSpan().Contains(added) ? named : [added, .. named.Take(MaxCandidates - 1)];

        ImmutableInterlocked.Update(ref _named, With, endpoint);
        if (Address is { Target.Port: 0 } unknown)
        {
            Interlocked.CompareExchange(ref _address, new NodeAddress(unknown.Id, endpoint), unknown);
        }
    }

    /// <summary>By using a handle, the application vouches for its address.</summary>
    public void TrustAddress()
    {
        if (ToDial.IsUnicast)
        {
            AddCandidate(ToDial);
        }
    }

    /// <summary>
    /// Another node answers here. True if only the peer's name led here, which may list other nodes too.
    /// </summary>
    public bool ForgetIfOnlyResolved(Endpoint endpoint)
    {
        static Endpoint[] Without(Endpoint[] all, Endpoint other) =>
            all.Contains(other) ? [.. all.Except([other])] : all;

        return ImmutableInterlocked.Update(ref _resolved, Without, endpoint) && !Trusted.Contains(endpoint);
    }

    /// <summary>
    /// Another node answers here. True if a NAT may explain that, so that a relay may still reach the peer.
    /// </summary>
    public bool MayBeBehindNat(Endpoint endpoint, long now)
    {
        // In an office, by IPv6, or with seeds of version 1, no report tells of the NAT.
        bool mayUseRelay = own.MayHaveSeedAsRelay || (own.IsBehindNat && relays.Best(except: Address.Id, now).Any());

        // A NAT gives the port of an expired binding to the next host that asks.
        bool wasNatsPort = IsMapped(endpoint) || (_claimed.IsPrivate && _claimed != endpoint);
        return (wasNatsPort && own.MayHaveSeedAsRelay) || (endpoint.IsPrivate && mayUseRelay);
    }

    public void OnHandshake(HandshakeResult handshake)
    {
        NetworkPath path = handshake.Path;
        (_claimed, _advertises) = (handshake.Remote.Endpoint, handshake.Remote.Has(Features.Advertises));
        _hint = handshake.IsInitiator && path.IsDirect && !IsVouchedFor(path.Remote) ? new Hint(path.Remote) : null;
        if (path.Relay is not null && handshake.Remote.Has(Features.Traversal))
        {
            Hints.NeedsRelay = true;
        }
        else
        {
            _hints?.NeedsRelay = false;
        }

        // A caller's socket comes from an ephemeral port.
        bool showsEndpoint = path.IsDirect || (path.Tunnel is not null && handshake.IsInitiator);
        if (showsEndpoint && handshake.IsPathProven && _hint is null)
        {
            OnProven(path.Remote);
        }
        else if (_proven.Length == 0 && _named.Length == 0)
        {
            Publish(_hint is null || _claimed.IsWildcard ? handshake.Observed : _claimed);
        }

        if (_advertises)
        {
            Publish(_claimed);
        }
    }

    public void OnCandidates(Candidate[] candidates) => Hints.Told = candidates;

    public void OnProven(Endpoint endpoint)
    {
        _hints?.OnProven();
        _socketRotation?.StartOver(hasMoved: _proven is [Endpoint last, ..] && last != endpoint);
        _proven = [endpoint, .. _proven.Where(earlier => earlier != endpoint).Take(1)];
        Resolved = [];
        if (!_advertises)
        {
            Publish(endpoint);
        }
    }

    public void OnAssociationEnded(NetworkPath? lastPath) => Probes.LastRelay = lastPath?.Relay?.Address.Id;

    /// <inheritdoc cref="SocketRotation.OnAnswered"/>
    public void OnSocketAnswered() => _socketRotation!.OnAnswered();

    public void BeginDial() => _hints?.BeginDial();

    /// <summary>The trusted endpoints, those from tickets, and the association's path.</summary>
    /// <param name="current">The association's path, if there is one.</param>
    /// <param name="sparesNats">
    /// A relay will probably answer, so a NAT's endpoints are left out. A stray packet there can spoil the punch.
    /// </param>
    public List<NetworkPath> ForDial(NetworkPath? current, bool sparesNats)
    {
        IEnumerable<Endpoint> endpoints = Trusted.Union(current is null ? _hints?.ForDial() ?? [] : []);
        List<NetworkPath> paths = [.. endpoints.Where(known => !sparesNats || !IsMapped(known)).Select(NetworkPath.To)];
        if (current is { } used && !paths.Exists(path => path.IsSameAs(used)))
        {
            paths.Add(used);
        }

        return paths;
    }

    public IEnumerable<NetworkPath> ForIntroduction(Endpoint hint) => Trusted.Union([hint]).Select(NetworkPath.To);

    /// <summary>Lets the next probe choose anew.</summary>
    public void BeginProbe(long now)
    {
        Probes.BeginProbe();
        if (Probes.DialsRelays)
        {
            DialRelays(watcher: null, now);
        }
    }

    public IEnumerable<NetworkPath> ForProbe(long now)
    {
        NetworkPath[] direct = [.. Trusted.Union(_hints?.FromTickets ?? []).Select(NetworkPath.To)];
        if (!Probes.HasOthers)
        {
            Probes.SetOthers([.. direct.Skip(1), .. ThroughRelays(now)]);
        }

        return Probes.Choose(last: direct.Take(1), Resolved);
    }

    public Endpoint ForSocket(bool isLastTry)
    {
        _socketRotation ??= new();

        // Only a call back can have no target. No connect succeeds to port 0.
        return HasSocketTarget ? _socketRotation.Take(SocketTargets, isLastTry) : default;
    }

    public IEnumerable<NetworkPath> DirectForChallenge(bool hasPath, bool isPunching)
    {
        IEnumerable<Endpoint> endpoints = Trusted;
        if (_hint is { Rounds: < MaxUntrustedRounds } hint)
        {
            hint.Rounds++;
            endpoints = endpoints.Union(hasPath ? [_claimed] : [_claimed, hint.Endpoint]);
        }

        return endpoints.Where(known => !known.IsWildcard && !(isPunching && IsMapped(known))).Select(NetworkPath.To);
    }

    /// <summary>Dials the relays that tickets have named. True if there is any relay to try, now or then.</summary>
    /// <param name="watcher">Woken when one of them has answered.</param>
    /// <param name="now">The time.</param>
    public bool DialRelays(LoopTask? watcher, long now)
    {
        foreach (PeerLink relay in _hints?.Relays ?? [])
        {
            relay.Dial(now);
            if (watcher is not null && (!relay.IsAssociated || (relay.OffersToRelay && !relay.CanRelay(now))))
            {
                relay.WakeOnChange(watcher);
            }
        }

        return _hints is { Relays: [_, ..] } || relays.Best(except: Address.Id, now).Any();
    }

    IEnumerable<NetworkPath> IPathCandidates.ThroughRelays(long now)
    {
        DialRelays(watcher: null, now);
        return ThroughRelays(now);
    }

    /// <summary>Through those that are connected.</summary>
    public IEnumerable<NetworkPath> ThroughRelays(long now)
    {
        // A relay dials only one endpoint, so each round gives it the next. A wildcard tells it to dial nobody.
        Endpoint hint = Address.Target with { High = 0, Low = 0 };
        if (Trusted is [_, ..] trusted)
        {
            _relayHint = (_relayHint + 1) % trusted.Length;
            hint = trusted[_relayHint];
        }

        NodeId id = Address.Id;
        IEnumerable<IRelay> named = _hints?.Relays.Where(relay => relay.CanRelay(now)) ?? [];
        return named
            .Union(relays.Best(except: id, now))
            .Select(relay => new NetworkPath(new AddressPair(hint), relay, id));
    }

    public bool IsOnlyHinted(in NetworkPath path) => _hint is not null && path.IsDirect && !IsVouchedFor(path.Remote);

    /// <summary>The application or the peer itself has given this endpoint, or the peer has called from it.</summary>
    private bool IsVouchedFor(Endpoint endpoint) =>
        endpoint == _claimed || Trusted.Contains(endpoint) || _hints?.IsTold(endpoint) == true;

    private bool IsMapped(Endpoint endpoint) => _hints?.IsMapped(endpoint, Trusted.Contains(endpoint)) ?? false;

    /// <summary>Sets the <see cref="Address"/>. From outside, that is only for this node's own handle.</summary>
    public void Publish(Endpoint endpoint)
    {
        // The application passes this address on, to nodes that are not on this machine or link.
        if (endpoint.IsLocalScope && !own.IsLocalOnly && _claimed is { IsLocalScope: false, IsWildcard: false })
        {
            endpoint = _claimed;
        }

        if (endpoint != Address.Target)
        {
            Volatile.Write(ref _address, new NodeAddress(Address.Id, endpoint));
        }
    }

    /// <summary>The endpoint at which the association began, if only a ticket or a relay's client named it.</summary>
    private sealed record Hint(Endpoint Endpoint)
    {
        public int Rounds { get; set; }
    }
}
