using System.Collections.Immutable;
using Wire.Associations;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;

namespace Wire.Peers;

/// <summary>Where a peer might be. Only authentication changes its <see cref="Address"/>, so stale gossip redirects nobody.</summary>
/// <param name="address">The first that is known.</param>
/// <param name="isTrusted">The application named it.</param>
/// <param name="local">What this node is bound to.</param>
internal sealed class PeerEndpoints(NodeAddress address, bool isTrusted, Endpoint local)
{
    public const int MaxCandidates = 4;

    // Endpoints that the application named, newest first, and those that its name for the peer resolves to.
    // Each is replaced whole, since any thread may change it.
    private Endpoint[] _named = isTrusted ? [address.Target] : [];
    private Endpoint[] _resolved = [];

    // The latest and the one before, in case whoever brought the move about only wanted to cut the way.
    private Endpoint[] _proven = [];
    private bool _advertises;
    private Endpoint? _socketWorkedAt;
    private Endpoint? _lastSocketTarget;
    private int _socketTarget;
    private int _probeTarget;
    private int _relayHint = -1;
    private NodeAddress _address = address;

    public NodeAddress Address => Volatile.Read(ref _address);

    /// <summary>False for a peer that only a relay's client has spoken of.</summary>
    public bool HasAddress => Address.Target.Port != 0;

    /// <summary>Where the peer said, in its last handshake, that it can be dialled.</summary>
    public Endpoint Claimed { get; private set; }

    /// <summary>Those that may be probed unasked. What a peer merely claims is not among them.</summary>
    public Endpoint[] Trusted => [.. _proven.Union(_named).Union(_resolved)];

    /// <summary>Those of them that came from the peer's name, the likeliest first.</summary>
    public Endpoint[] Resolved => Volatile.Read(ref _resolved);

    /// <summary>The relay that the last association ended on.</summary>
    public NodeId? LastRelay { get; set; }

    public int SocketTargetCount => SocketTargets.Length;

    /// <summary>One for where a socket last opened, and one for the others.</summary>
    public int ConnectsPerProbe => Math.Min(2, SocketTargetCount);

    /// <summary>A NAT's port for datagrams says nothing of TCP, so the proven host is also tried at the port that the peer listens on.</summary>
    private Endpoint[] SocketTargets => _proven is [Endpoint proven, ..] && Claimed.Port != 0
        ? [.. Trusted.Union([ToDial, proven with { Port = Claimed.Port }])]
        : [.. Trusted.Union([ToDial])];

    /// <summary>The address, unless that only stands in for a nearer one.</summary>
    private Endpoint ToDial => !_advertises && _proven is [{ IsLocalScope: true } near, ..] ? near : Address.Target;

    /// <summary>Where a caller seems to be. A socket comes from a port of no meaning, so there its own word gives the port.</summary>
    public static Endpoint Observed(Handshake handshake) =>
        handshake.Route.Tunnel is null ? handshake.Route.Remote : handshake.Route.Remote with { Port = handshake.Remote.Endpoint.Port };

    /// <summary>The endpoints are tried one after another. Where a socket last opened gets every other try, and the last.</summary>
    public Endpoint TakeSocketTarget(bool isLastTry)
    {
        Endpoint[] others = Array.FindAll(SocketTargets, target => target != _socketWorkedAt);
        _lastSocketTarget = _socketWorkedAt is { } worked && (isLastTry || _lastSocketTarget != worked || others is [])
            ? worked
            : others[_socketTarget++ % others.Length];
        _socketTarget %= Math.Max(1, others.Length);
        return _lastSocketTarget.Value;
    }

    /// <summary>The peer has answered a greeting at the last target.</summary>
    public void OnSocketAnswered() => (_socketWorkedAt, _lastSocketTarget) = (_lastSocketTarget, null);

    /// <summary>The same paths, each time from a later start, so that probes cover them all.</summary>
    public Route[] Rotate(Route[] routes)
    {
        _probeTarget = (_probeTarget + 1) % Math.Max(1, routes.Length);
        return [.. routes[_probeTarget..], .. routes[.._probeTarget]];
    }

    /// <summary>A wildcard tells the relay to dial nobody.</summary>
    public Endpoint NextRelayHint() =>
        Trusted is [_, ..] trusted ? trusted[_relayHint = (_relayHint + 1) % trusted.Length] : Address.Target with { High = 0, Low = 0 };

    /// <summary>The application or the peer itself has given this endpoint, or the peer has called from it.</summary>
    public bool IsVouchedFor(Endpoint endpoint) => endpoint == Claimed || Trusted.Contains(endpoint);

    /// <summary>Any thread.</summary>
    public void AddCandidate(Endpoint endpoint)
    {
        ImmutableInterlocked.Update(
            ref _named, static (named, added) => named.AsSpan().Contains(added) ? named : [added, .. named.Take(MaxCandidates - 1)], endpoint);
        if (Address is { Target.Port: 0 } unknown)
        {
            Interlocked.CompareExchange(ref _address, new NodeAddress(unknown.Id, endpoint), unknown);
        }
    }

    /// <summary>By using a handle, the application vouches for its address.</summary>
    public void TrustAddress()
    {
        if (HasAddress)
        {
            AddCandidate(ToDial);
        }
    }

    /// <summary>Any thread.</summary>
    public void SetResolved(Endpoint[] endpoints) => Volatile.Write(ref _resolved, endpoints);

    /// <summary>Another node answers here. Returns true if only the peer's name led here, which may well list other nodes too.</summary>
    public bool ForgetIfOnlyResolved(Endpoint endpoint) =>
        ImmutableInterlocked.Update(ref _resolved, static (all, other) => all.Contains(other) ? [.. all.Except([other])] : all, endpoint)
        && !Trusted.Contains(endpoint);

    public void OnHandshake(Handshake handshake)
    {
        (NodeInfo remote, Route route) = (handshake.Remote, handshake.Route);
        (_advertises, Claimed) = (remote.Has(Features.Advertises), remote.Endpoint);
        if (route.Relay is null && handshake.IsRouteProven && !handshake.IsHearsay && (handshake.IsInitiator || route.IsDirect))
        {
            Prove(route.Remote);
        }
        else if (_proven.Length == 0 && _named.Length == 0)
        {
            Publish(handshake.IsHearsay ? Claimed : Observed(handshake));
        }

        if (_advertises)
        {
            Publish(Claimed);
        }
    }

    /// <summary>The peer has answered what was sent here.</summary>
    public void Prove(Endpoint endpoint)
    {
        _socketWorkedAt = _proven is [Endpoint last, ..] && last != endpoint ? null : _socketWorkedAt;
        (_proven, _socketTarget) = ([endpoint, .. _proven.Where(earlier => earlier != endpoint).Take(1)], 0);
        SetResolved([]);
        if (!_advertises)
        {
            Publish(endpoint);
        }
    }

    private void Publish(Endpoint endpoint)
    {
        // The application passes this address on, to nodes that are not on this machine or link.
        if (endpoint.IsLocalScope && !local.IsLocalScope && Claimed is { IsLocalScope: false, IsWildcard: false })
        {
            endpoint = Claimed;
        }

        if (endpoint != Address.Target)
        {
            Volatile.Write(ref _address, new NodeAddress(Address.Id, endpoint));
        }
    }
}
