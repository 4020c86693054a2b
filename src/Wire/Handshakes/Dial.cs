using Wire.Associations;
using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;
using Wire.Security;

namespace Wire.Handshakes;

internal enum DialPurpose
{
    /// <summary>This node needs the peer. The dial repeats until it is answered or the peer is given up.</summary>
    Own,

    /// <summary>One short look at whether a dead peer is back. An answer makes it <see cref="Own"/>.</summary>
    Probe,

    /// <summary>For another node's sake, as its relay. Each request draws one first flight, to keep from amplifying.</summary>
    Introduction,
}

/// <summary>
/// The initiator's side of a handshake. The same first flight goes out by every route that might lead to the peer,
/// and the first answer with the right id wins.
/// </summary>
internal sealed class Dial(LocalNode node, Peer peer, DialPurpose purpose, long createdAt) : IDisposable
{
    private const long FirstResendAfter = 100 * Time.Millisecond;
    private const int SendsPerProbe = 2;
    private const int RoutesPerProbe = 3;

    /// <summary>A flight that was damaged on its way is rejected too. A real mismatch rejects every one.</summary>
    private const int RejectsWorthBelieving = 4;

    private readonly HashSet<Endpoint> _strangers = [];
    private DialAttempt? _attempt;
    private Route[]? _otherRoutes;
    private long _resendAt = Time.Never;
    private int _sends;
    private int _rejects;
    private bool _wasAnswered;
    private bool _isPeerBusy;

    // A relay that brought an answer and no verdict. The next attempt gives the other ways a head start.
    private Peer? _failedRelay;

    // The bytes that an introduction may still send to an endpoint that only the relay's client has named.
    private long _allowance;

    public DialPurpose Purpose { get; private set; } = purpose;

    /// <summary>When its first flight first left, or until then when it was made.</summary>
    public long StartedAt { get; private set; } = createdAt;

    /// <summary>Its place in the line for the handshake budget.</summary>
    public LinkedListNode<Dial>? Place { get; set; }

    public bool IsWaitingToBegin => _attempt is null;

    /// <summary>When UDP counts as giving no answer.</summary>
    public long QuietAt => _attempt is null or { Answer.Route.IsDirect: true } ? Time.Never : StartedAt + node.Settings.PollInterval;

    /// <summary>The peer may have accepted this dial already.</summary>
    public bool HasSentThirdFlight => _attempt?.Answer is not null;

    /// <summary>Makes the ephemeral key, which takes a share of the handshake budget.</summary>
    public void Begin(long now)
    {
        try
        {
            _attempt = new DialAttempt(node, now);
        }
        catch (Exception exception)
        {
            // Otherwise the peer would wait for this dial for ever.
            peer.OnFault(exception);
            return;
        }

        node.Handshakes.AddDial(_attempt.Id, this);
        (_resendAt, _sends) = (now, 0);
        StartedAt = _wasAnswered ? StartedAt : now;
        peer.Schedule();
    }

    public void SendFirstFlight(in Route route)
    {
        if (_attempt is { Answer: null } attempt && Send(route, attempt.FirstFlight))
        {
            attempt.Ways.Add(route);
        }
    }

    /// <summary>A relay's client has sent a packet of this size for the peer, and says where the peer is.</summary>
    public void OnHint(Endpoint hint, int packetSize)
    {
        _allowance += 3 * packetSize;
        foreach (Endpoint endpoint in peer.Endpoints.Trusted.Union([hint]))
        {
            SendFirstFlight(Route.To(endpoint));
        }
    }

    /// <summary>Repeats the latest flight when it is due, and returns when that is next.</summary>
    public long Run(long now)
    {
        if (_attempt is not { } attempt)
        {
            return Time.Never;
        }

        long restartAt = attempt.Answer is { } answer && Purpose == DialPurpose.Own
            ? answer.ReceivedAt + node.Settings.HandshakeRestartAfter(answer.ReceivedAt - attempt.StartedAt)
            : Time.Never;
        if (now >= restartAt)
        {
            // The responder may have dropped its half, or the route may have gone.
            _failedRelay = attempt.Answer!.Route.Relay;
            Dispose();
            node.Handshakes.BeginInTurn(this);
            return Time.Never;
        }

        if (now >= _resendAt)
        {
            _sends++;
            SendLatestFlight(attempt, now);
            _resendAt = Math.Min(Time.Never, now + ResendAfter());
        }

        return Math.Min(_resendAt, restartAt);
    }

    /// <summary>Returns whether the packet needed the curve.</summary>
    public bool OnPacket(Span<byte> packet, in Route route, long now)
    {
        DialAttempt attempt = _attempt!;
        Span<byte> body = packet[Packet.PrefixSize..];
        Route? dialled = attempt.Ways.WayOf(route);
        switch (Packet.TypeOf(packet), attempt.Answer)
        {
            case (PacketType.SecondFlight, null) when dialled is { } way:
                _allowance += packet.Length;
                OnSecondFlight(attempt, body, way, now);
                return true;
            case (PacketType.Verdict, { } answer) when Verdict.TryOpen(packet, answer.Secrets, out Verdict verdict):
                OnVerdict(attempt, answer, verdict, now);
                break;
            case (PacketType.Cookie, null) when dialled is { IsDirect: true } way && body.Length == CookieJar.Size && attempt.CookiesTaken < _sends + 2:
                // It stays for the repeats. The count keeps two nodes from playing ping-pong with cookies.
                attempt.CookiesTaken++;
                _allowance += packet.Length;
                body.CopyTo(FirstFlight.CookieOf(attempt.FirstFlight));
                SendFirstFlight(way);
                _isPeerBusy = true;
                OnAnswered(way, now);
                _resendAt = Math.Min(Time.Never, now + ResendAfter());
                break;
            case (PacketType.Reject, null) when body.Length >= 2 && ++_rejects >= RejectsWorthBelieving:
                // Anyone can say this, so it only words the error if the silence lasts.
                peer.Watch.Suspicion = Errors.Rejected(peer.Address, (RejectReason)body[0], body[1], node.Settings.Secret is not null);
                break;
        }

        return false;
    }

    public void Dispose()
    {
        Place?.List?.Remove(Place);
        if (_attempt is { } attempt)
        {
            node.Handshakes.RemoveDial(attempt.Id);
            attempt.Dispose();
            _attempt = null;
        }
    }

    private long ResendAfter()
    {
        long longest = node.Settings.PollInterval;
        if (Purpose == DialPurpose.Probe)
        {
            return _sends < SendsPerProbe ? longest : Time.Never;
        }

        // A peer that asks for cookies has a queue, which quick repeats would only lengthen.
        return _isPeerBusy ? node.Platform.Between(longest, 2 * longest) : Math.Min(FirstResendAfter << Math.Min(_sends / 2, 16), longest);
    }

    private bool Send(in Route route, byte[] flight)
    {
        if (Purpose == DialPurpose.Introduction && !peer.Endpoints.Trusted.Contains(route.Remote))
        {
            if (_allowance < flight.Length)
            {
                return false;
            }

            _allowance -= flight.Length;
        }

        node.Datagrams.Send(route, flight);
        return true;
    }

    private void SendLatestFlight(DialAttempt attempt, long now)
    {
        if (attempt.Answer is { } answer)
        {
            Send(answer.Route, answer.ThirdFlight);
            return;
        }

        IEnumerable<Route> routes = Purpose switch
        {
            DialPurpose.Own => Routes(now),
            DialPurpose.Probe => ProbeRoutes(now),
            _ => [],
        };
        bool isFailedRelayDue = now >= attempt.StartedAt + (2 * node.Settings.PollInterval);
        foreach (Route route in routes.Where(route => route.Relay is null || route.Relay != _failedRelay || isFailedRelayDue))
        {
            RelayManager.CheckRelay(route, now);
            SendFirstFlight(route);
        }
    }

    private List<Route> Routes(long now)
    {
        List<Route> routes = [.. peer.Endpoints.Trusted.Select(Route.To)];
        if (peer.Association?.Datagrams.Paths.Current is { } current && !routes.Exists(route => route.IsSameWay(current)))
        {
            routes.Add(current);
        }

        if (peer.Socket?.Tunnel is { } tunnel)
        {
            routes.Add(tunnel);
        }
        else if (now >= Math.Max(QuietAt, peer.Dialler.UdpIsPresumedUntil) + node.Settings.PollInterval && peer.Discovery is null)
        {
            routes.AddRange(node.Relays.RoutesTo(peer, now));
        }

        return routes;
    }

    /// <summary>The last known endpoint; the last relay, or else the likeliest record of the peer's name; and the others one after another.</summary>
    private IEnumerable<Route> ProbeRoutes(long now)
    {
        Route[] direct = [.. peer.Endpoints.Trusted.Select(Route.To)];

        // The same for both sends, since a relay drops the first while it dials the peer.
        _otherRoutes ??= peer.Endpoints.Rotate([.. direct.Skip(1), .. node.Relays.RoutesTo(peer, now)]);
        IEnumerable<Route> likely = _otherRoutes.Where(route => route.Relay is { } relay && relay.Id == peer.Endpoints.LastRelay)
            .Concat(peer.Endpoints.Resolved.Select(Route.To));
        return direct.Take(1).Union(likely.Take(1)).Union(_otherRoutes).Take(RoutesPerProbe);
    }

    private void OnAnswered(in Route way, long now)
    {
        Purpose = Purpose == DialPurpose.Probe ? DialPurpose.Own : Purpose;
        if (way.IsDirect)
        {
            peer.Dialler.OnAnswerByUdp(now);
        }

        peer.Schedule();
    }

    private void OnSecondFlight(DialAttempt attempt, ReadOnlySpan<byte> message, in Route route, long now)
    {
        Span<byte> buffer = stackalloc byte[Packet.MaxHandshakeSize];
        if (attempt.Noise.TryRead(message, buffer, out int length) is not { } noise
            || !NodeInfo.TryRead(buffer[..length], out NodeInfo remote)
            || remote.AssociationId == 0
            || node.Peers.FindAssociation(remote.AssociationId) is not null)
        {
            node.Junk.Count(DropReason.NotAuthentic, route, now);
            return;
        }

        var found = new NodeAddress(node.Identify(noise, remote), route.Remote);
        if (peer.Discovery is not null && found.Id == node.Id && remote.Epoch != node.Epoch)
        {
            peer.Dialler.OnFailed(Errors.Twin(found), now);
        }
        else if (peer.Discovery is { } discovery)
        {
            discovery.OnFound(found);
        }
        else if (found.Id != peer.Id)
        {
            OnStranger(attempt, found, route, now);
        }
        else if (!node.Admits(found))
        {
            // Through a relay, the address that was judged is only the relay's word.
            Fail(Errors.NotAdmittedHere(found), isCertain: route.Relay is null, now);
        }
        else
        {
            NodeInfo self = node.Describe(attempt.Generation, peer.Association?.Id ?? 0);
            byte[] third = Packet.Create(PacketType.ThirdFlight, remote.AssociationId, buffer[..noise.Write(self.ToBytes(), buffer)]);
            attempt.Answer = new DialAnswer(route, remote, noise.Finish(), third, now);
            (_resendAt, _sends) = (now, 0);
            OnAnswered(route, now);

            // Only once, or a peer that never hears the third flight would be alive for ever.
            if (!_wasAnswered)
            {
                _wasAnswered = true;
                peer.Watch.OnDialAnswered(remote.Epoch, now);
            }
        }
    }

    private void OnVerdict(DialAttempt attempt, DialAnswer answer, Verdict verdict, long now)
    {
        // A peer that got the first flight one way could forge an answer from another, and seal a verdict blind.
        Route route = answer.Route;
        bool isProven = !route.IsDirect || attempt.Ways.WentOneWay;
        NodeInfo remote = answer.Remote with { Generation = verdict.Generation };
        var handshake = new Handshake(remote.AssociationId, answer.Secrets, remote, route, isProven, true, StartedAt, now - answer.ReceivedAt)
        {
            IsHearsay = route.IsDirect && route.Remote != remote.Endpoint && !peer.Endpoints.Trusted.Contains(route.Remote),
        };

        attempt.KeepSecrets();
        if (!peer.Dialler.OnVerdict(verdict.Outcome, handshake, now))
        {
            answer.Secrets.Erase();
        }
    }

    /// <summary>Another node has one of the peer's addresses. The dial fails once no other is left.</summary>
    private void OnStranger(DialAttempt attempt, NodeAddress found, in Route route, long now)
    {
        route.Tunnel?.Break();
        if (route.Relay is not null || Purpose == DialPurpose.Introduction || peer.Endpoints.ForgetIfOnlyResolved(route.Remote))
        {
            return;
        }

        Endpoint[] endpoints = peer.Endpoints.Trusted;
        if (endpoints.Contains(route.Remote))
        {
            _strangers.IntersectWith(endpoints);
            _strangers.Add(route.Remote);

            // A relay can forge this answer, and a name may be about to give another address.
            peer.Name?.Refresh(now);
            bool isCertain = _strangers.Count == endpoints.Length && !attempt.Ways.WentByRelay && !(peer.Name?.IsResolving ?? false);
            Fail(Errors.WrongPeer(peer.Address, found), isCertain, now);
        }
    }

    private void Fail(WireException error, bool isCertain, long now)
    {
        peer.Watch.Suspicion = error;
        if (isCertain)
        {
            peer.Dialler.OnFailed(error, now);
        }
    }
}
