using System.Collections.Immutable;
using Wire.Associations;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;

namespace Wire.Peers;

/// <summary>Where a peer might be. Only authentication changes its <see cref="Address"/>, so stale gossip redirects nobody.</summary>
internal sealed class PeerEndpoints(NodeAddress address, bool isTrusted)
{
    public const int MaxCandidates = 4;

    // Endpoints that the application named, newest first. Replaced whole, since any thread may add one.
    private Endpoint[] _named = isTrusted ? [address.Target] : [];

    // The latest and the one before, in case whoever brought the move about only wanted to cut the way.
    private Endpoint[] _proven = [];
    private ushort _claimedPort;
    private bool _advertises;
    private int _socketTarget;
    private int _relayHint = -1;
    private volatile NodeAddress _address = address;

    public NodeAddress Address => _address;

    /// <summary>Those that may be probed unasked. What a peer merely claims is not among them.</summary>
    public Endpoint[] Trusted => [.. _proven.Union(_named)];

    private Endpoint[] All => [.. Trusted.Append(Address.Target).Distinct()];

    public Endpoint SocketTarget => SocketTargets.ElementAtOrDefault(_socketTarget) is { Port: not 0 } target ? target : Address.Target;

    /// <summary>A NAT's port for datagrams says nothing of TCP, so the proven host is also tried at the port that the peer listens on.</summary>
    private Endpoint[] SocketTargets => _proven is [Endpoint proven, ..] && _claimedPort != 0 ? [.. All.Append(proven with { Port = _claimedPort }).Distinct()] : All;

    public void TryNextSocketTarget() => _socketTarget = (_socketTarget + 1) % SocketTargets.Length;

    /// <summary>A wildcard tells the relay to dial nobody.</summary>
    public Endpoint NextRelayHint() => Trusted is [_, ..] trusted ? trusted[_relayHint = (_relayHint + 1) % trusted.Length] : Address.Target with { High = 0, Low = 0 };

    /// <summary>Any thread.</summary>
    public void AddCandidate(Endpoint endpoint) =>
        ImmutableInterlocked.Update(ref _named, static (named, added) => named.AsSpan().Contains(added) ? named : [added, .. named.Take(MaxCandidates - 1)], endpoint);

    public void OnHandshake(Handshake handshake)
    {
        (NodeInfo remote, Route route) = (handshake.Remote, handshake.Route);
        (_advertises, _claimedPort) = (remote.Has(Features.Advertises), remote.Endpoint.Port);
        if (route.Relay is null && handshake.IsRouteProven && (handshake.IsInitiator || route.IsDirect))
        {
            Prove(route.Remote);
        }
        else if (_proven.Length == 0 && _named.Length == 0)
        {
            SetAddress(Observed(handshake));
        }

        if (_advertises)
        {
            SetAddress(remote.Endpoint);
        }
    }

    public void OnProven(in Route route)
    {
        if (route.IsDirect)
        {
            Prove(route.Remote);
        }
    }

    /// <summary>Where a caller seems to be. A socket comes from a port of no meaning, so there its own word gives the port.</summary>
    public static Endpoint Observed(Handshake handshake) =>
        handshake.Route.Tunnel is null ? handshake.Route.Remote : handshake.Route.Remote with { Port = handshake.Remote.Endpoint.Port };

    private void Prove(Endpoint endpoint)
    {
        (_proven, _socketTarget) = ([endpoint, .. _proven.Where(earlier => earlier != endpoint).Take(1)], 0);
        if (!_advertises)
        {
            SetAddress(endpoint);
        }
    }

    private void SetAddress(Endpoint endpoint)
    {
        if (endpoint != Address.Target)
        {
            _address = new NodeAddress(Address.Id, endpoint);
        }
    }
}
