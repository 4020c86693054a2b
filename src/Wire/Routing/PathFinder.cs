using System.Buffers.Binary;
using Wire.Associations;
using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;

namespace Wire.Routing;

/// <summary>
/// Chooses the route of an association's datagrams. No route is used until the peer has echoed a challenge that was
/// sent on it, which covers a changed address, a relay and the way back to the direct path alike.
/// </summary>
internal sealed class PathFinder(LocalNode node, Peer peer, DatagramCarrier carrier, Handshake handshake, long startedAt)
{
    public const int TokenSize = sizeof(long);

    // Enough for the challenges of a long round trip, by every way.
    private const int MaxChallenges = 128;

    /// <summary>An endpoint that is only someone's word gets so few that they amplify nothing.</summary>
    private const int MaxUntrustedRounds = 2;

    private readonly bool _isInitiator = handshake.IsInitiator;
    private readonly Endpoint? _hint = handshake.IsHearsay ? handshake.Route.Remote : null;
    private bool _isUnpublished = handshake.IsHearsay;
    private int _untrustedRounds;
    private List<Challenge>? _challenges;
    private long _changedAt = startedAt;
    private long _searchedAt = Time.LongAgo;
    private Route? _current;

    public ref readonly Route? Current => ref _current;

    /// <summary>Leaves the present route. A relay's association is in use for as long as any route goes through it.</summary>
    public void SetCurrent(Route? route)
    {
        _current?.Relay?.RoutesThrough -= 1;
        _current = route;
        _current?.Relay?.RoutesThrough += 1;
    }

    /// <summary>The newest packet yet came this way.</summary>
    /// <param name="route">The way.</param>
    /// <param name="follow">It was no mere probe, so the peer has chosen this way.</param>
    /// <param name="now">The time.</param>
    public void OnPacket(in Route route, bool follow, long now)
    {
        if (_current is { } current && current.IsSameWay(route))
        {
            // Answer from the address that the peer dials.
            if (current.Path.Local != route.Path.Local)
            {
                _current = current with { Path = current.Path with { Local = route.Path.Local } };
            }
        }
        else if (IsBetter(route, follow, now))
        {
            Send(route, follow, now);
        }
    }

    public void OnResponse(ReadOnlySpan<byte> token, long now)
    {
        long value = BinaryPrimitives.ReadInt64BigEndian(token);
        if (_challenges?.Find(challenge => challenge.Token == value) is not { } answered)
        {
            return;
        }

        _challenges.Remove(answered);
        if (_current is { } current && current.IsSameWay(answered.Route))
        {
            // The local address may be what failed, and the challenge left its choice to the host.
            _current = answered.Route;
        }
        else if (IsBetter(answered.Route, answered.Follow, now))
        {
            bool isFirst = _current is null && answered.Route.IsDirect;
            SetCurrent(answered.Route);
            _changedAt = now;
            _challenges = IsHearsay(answered.Route) ? _challenges : null;
            carrier.OnRouteChanged(answered.Route, now - answered.SentAt);
            _isUnpublished = true;
            PublishIfVouchedFor();
            if (!isFirst)
            {
                node.Log.RouteChanged(peer.Address, answered.Route);
            }
        }
    }

    /// <summary>Looks for a way while the present one is quiet, and for the direct one while a relay or a hint is in use.</summary>
    public long Run(long now)
    {
        PublishIfVouchedFor();
        long quietAt = carrier.QuietAt;
        bool quiet = now >= quietAt;
        if (!quiet && _current is { Relay: null } direct && !IsHearsay(direct))
        {
            return quietAt;
        }

        bool urgent = (quiet || _current is null) && peer.IsWaitingForUdp;
        long interval = urgent ? node.Settings.PollInterval : node.Settings.SlowProbeInterval;
        if (now >= _searchedAt + interval)
        {
            _searchedAt = now;
            foreach (Endpoint endpoint in Candidates())
            {
                Send(Route.To(endpoint), follow: false, now);
            }

            // A socket gets a head start, since it keeps the way direct.
            long relaysAt = Math.Max(Math.Max(quietAt, _changedAt), peer.Dialler.UdpIsPresumedUntil) + interval;
            if (urgent && now >= relaysAt && peer.Association?.Socket is null)
            {
                foreach (Route route in node.Relays.RoutesTo(peer, now))
                {
                    RelayManager.CheckRelay(route, now);
                    Send(route, follow: false, now);
                }
            }
        }

        return Math.Min(_searchedAt + interval, quiet ? Time.Never : quietAt);
    }

    /// <summary>The application may name a hinted endpoint at any time after it came into use.</summary>
    private void PublishIfVouchedFor()
    {
        if (_isUnpublished && _current is { IsDirect: true } current && !IsHearsay(current))
        {
            _isUnpublished = false;
            peer.Endpoints.Prove(current.Remote);
        }
    }

    private IEnumerable<Endpoint> Candidates()
    {
        Endpoint[] trusted = peer.Endpoints.Trusted;
        if (_hint is not { } hint || _untrustedRounds == MaxUntrustedRounds)
        {
            return trusted;
        }

        _untrustedRounds++;
        return trusted.Union(_current is null ? [peer.Endpoints.Claimed, hint] : [peer.Endpoints.Claimed]);
    }

    /// <summary>Whoever gave the hint may be passing the packets on, from that port or from any other.</summary>
    private bool IsHearsay(in Route route) => _hint is not null && route.IsDirect && !peer.Endpoints.IsVouchedFor(route.Remote);

    private bool IsBetter(in Route route, bool follow, long now)
    {
        if (!route.IsUsable)
        {
            return false;
        }

        if (_current is not { } current || carrier.IsQuiet(now))
        {
            return true;
        }

        if (current.IsDirect && route.IsDirect && IsHearsay(current) != IsHearsay(route))
        {
            return IsHearsay(current);
        }

        // Packets that were already on a relay must not pull a pair back that has just found the direct way.
        // And two sides that picked different relays must not follow each other in step, so one holds out longer.
        bool onRelay = current.Relay is not null;
        long hold = node.Settings.PollInterval * (onRelay && _isInitiator ? 3 : 1);
        return route.IsDirect ? follow || onRelay : follow && now >= _changedAt + hold;
    }

    private void Send(in Route route, bool follow, long now)
    {
        _challenges ??= [];
        long resendAfter = Math.Min(carrier.Transmission.RoundTrip.ProbeTimeout, node.Settings.PollInterval);
        foreach (Challenge earlier in _challenges)
        {
            if (earlier.Route.IsSameWay(route) && now < earlier.SentAt + resendAfter && (earlier.Follow || !follow))
            {
                return;
            }
        }

        if (_challenges.Count == MaxChallenges)
        {
            _challenges.RemoveAt(0);
        }

        Span<byte> token = stackalloc byte[TokenSize];
        node.Platform.FillRandom(token);
        _challenges.Add(new Challenge(route, BinaryPrimitives.ReadInt64BigEndian(token), follow, now));
        carrier.SendAlone(route, Protocol.FrameType.PathChallenge, token);
    }

    private sealed record Challenge(Route Route, long Token, bool Follow, long SentAt);
}
