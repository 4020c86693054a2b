using Wire.Associations;
using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;
using Wire.Security;

namespace Wire.Handshakes;

/// <summary>
/// The initiator's side of a handshake. The same first flight goes out by every route that might lead to the peer,
/// and the first answer with the right id wins. It repeats until the peer ends it.
/// </summary>
internal sealed class Dial : IDisposable
{
    private const long FirstResendAfter = 100 * Time.Millisecond;

    /// <summary>A flight that was damaged on its way is rejected too. A real mismatch rejects every one.</summary>
    private const int RejectsWorthBelieving = 4;

    private readonly LocalNode _node;
    private readonly Peer _peer;
    private readonly HashSet<Endpoint> _strangers = [];
    private Attempt _attempt;
    private long _sentAt = Time.LongAgo;
    private int _sends;
    private int _rejects;
    private bool _wasAnswered;

    public Dial(LocalNode node, Peer peer, long now)
    {
        (_node, _peer, StartedAt) = (node, peer, now);
        _attempt = Begin();
    }

    public long StartedAt { get; }

    /// <summary>When UDP counts as giving no answer.</summary>
    public long QuietAt => _attempt.Answer is { Route.IsDirect: true } ? Time.Never : StartedAt + _node.Settings.PollInterval;

    /// <summary>The peer may have accepted this dial already.</summary>
    public bool HasSentThirdFlight => _attempt.Answer is not null;

    /// <summary>Made for another node's sake, as its relay. It sends one first flight for each request, to keep from amplifying.</summary>
    public bool IsIntroduction { get; init; }

    public void SendFirstFlight(in Route route)
    {
        if (_attempt.Answer is null)
        {
            _attempt.OnSent(route);
            _node.Datagrams.Send(route, _attempt.FirstFlight);
        }
    }

    /// <summary>Repeats the latest flight when it is due, and returns when that is next.</summary>
    public long Run(long now)
    {
        if (_attempt.Answer is { } stale && now >= stale.ReceivedAt + _node.Settings.HandshakeRestartAfter)
        {
            // The responder may have dropped its half, or the route may have gone.
            Dispose();
            _attempt = Begin();
        }

        if (now >= ResendAt)
        {
            (_sentAt, _sends) = (now, _sends + 1);
            if (_attempt.Answer is { } answer)
            {
                _node.Datagrams.Send(answer.Route, answer.ThirdFlight);
            }
            else if (!IsIntroduction)
            {
                SendFirstFlights(now);
            }
        }

        return ResendAt;
    }

    /// <summary>Returns whether the packet needed the curve.</summary>
    public bool OnPacket(Span<byte> packet, in Route route, long now)
    {
        Span<byte> body = packet[Packet.PrefixSize..];
        Route? dialled = _attempt.WayOf(route);
        switch (Packet.TypeOf(packet), _attempt.Answer)
        {
            case (PacketType.SecondFlight, null) when dialled is { } way:
                OnSecondFlight(body, way, now);
                return true;
            case (PacketType.Verdict, { } answer) when Verdict.TryOpen(packet, answer.Secrets, out Verdict verdict):
                long roundTrip = now - answer.ReceivedAt;

                // A peer that got the first flight one way could forge an answer from another, and seal a verdict blind.
                bool proven = !answer.Route.IsDirect || _attempt.WentOneWay;
                NodeInfo remote = answer.Remote with { Generation = verdict.Generation };
                _peer.Dialler.OnVerdict(verdict.Outcome, new Handshake(remote.AssociationId, answer.Secrets, remote, answer.Route, proven, true, StartedAt, roundTrip), now);
                break;
            case (PacketType.Cookie, null) when dialled is { } way && body.Length == CookieJar.Size && _attempt.CookiesTaken < _sends + 2:
                // It stays for the repeats. The count keeps two nodes from playing ping-pong with cookies.
                _attempt.CookiesTaken++;
                body.CopyTo(FirstFlight.CookieOf(_attempt.FirstFlight));
                SendFirstFlight(way);
                break;
            case (PacketType.Reject, null) when body.Length >= 2 && ++_rejects >= RejectsWorthBelieving:
                // Anyone can say this, so it only words the error if the silence lasts.
                _peer.Watch.Suspicion = Errors.Rejected(_peer.Address, (RejectReason)body[0], body[1], _node.Settings.Secret is not null);
                break;
        }

        return false;
    }

    public void Dispose()
    {
        _node.Handshakes.RemoveDial(_attempt.Id);
        _attempt.Ephemeral.Dispose();
    }

    private long ResendAt => _sentAt + Math.Min(FirstResendAfter << Math.Min(_sends / 2, 16), _node.Settings.PollInterval);

    private Attempt Begin()
    {
        long id = _node.Platform.NextId();
        P256Key ephemeral = _node.Platform.GenerateKey();
        var noise = NoiseHandshake.Create(initiator: true, _node.Key.Pair, () => ephemeral, FirstFlight.Prologue(id), _node.Settings.Secret);
        Span<byte> message = stackalloc byte[Packet.MaxHandshakeSize];
        int length = noise.Write(new byte[FirstFlight.PaddingSize], message);
        _node.Handshakes.AddDial(id, this);
        (_sentAt, _sends) = (Time.LongAgo, 0);

        // Drawn now, so that it is lower than that of any handshake which this node accepts meanwhile.
        return new Attempt(id, _node.NextGeneration(), noise, ephemeral, FirstFlight.Create(id, message[..length]));
    }

    private void SendFirstFlights(long now)
    {
        foreach (Endpoint endpoint in _peer.Endpoints.Trusted)
        {
            SendFirstFlight(Route.To(endpoint));
        }

        if (_peer.Association?.Datagrams.Paths.Current is { Relay: not null } relayed)
        {
            SendFirstFlight(relayed);
        }

        if (_peer.Socket?.Tunnel is { } tunnel)
        {
            SendFirstFlight(tunnel);
        }
        else if (now >= QuietAt + _node.Settings.PollInterval && _peer.Discovery is null)
        {
            foreach (Route route in _node.Relays.RoutesTo(_peer, now))
            {
                SendFirstFlight(route);
            }
        }
    }

    private void OnSecondFlight(ReadOnlySpan<byte> message, in Route route, long now)
    {
        Span<byte> buffer = stackalloc byte[Packet.MaxHandshakeSize];
        if (_attempt.Noise.TryRead(message, buffer, out int length) is not { } noise
            || !NodeInfo.TryRead(buffer[..length], out NodeInfo remote)
            || remote.AssociationId == 0
            || _node.Peers.FindAssociation(remote.AssociationId) is not null)
        {
            _node.Junk.Count(DropReason.NotAuthentic, route, now);
            return;
        }

        var found = new NodeAddress(_node.Identify(noise, remote), route.Remote);
        if (_peer.Discovery is not null && found.Id == _node.Id && remote.Epoch != _node.Epoch)
        {
            _peer.Dialler.OnFailed(Errors.Twin(found), now);
        }
        else if (_peer.Discovery is { } discovery)
        {
            discovery.OnFound(found);
        }
        else if (found.Id != _peer.Id)
        {
            OnStranger(found, route, now);
        }
        else if (!_node.Admits(found))
        {
            _peer.Dialler.OnFailed(Errors.NotAdmittedHere(found), now);
        }
        else
        {
            NodeInfo self = _node.Describe(_attempt.Generation, _peer.Association?.Id ?? 0);
            byte[] third = Packet.Create(PacketType.ThirdFlight, remote.AssociationId, buffer[..noise.Write(self.ToBytes(), buffer)]);
            _attempt.Answer = new Answer(route, remote, noise.Split(), third, now);
            (_sentAt, _sends) = (Time.LongAgo, 0);
            _peer.Schedule();

            // Only once, or a peer that never hears the third flight would be alive for ever.
            if (!_wasAnswered)
            {
                _wasAnswered = true;
                _peer.Watch.OnDialAnswered(now);
            }
        }
    }

    /// <summary>Another node has one of the peer's addresses. The dial fails once no other is left.</summary>
    private void OnStranger(NodeAddress found, in Route route, long now)
    {
        WireException error = Errors.WrongPeer(_peer.Address, found);
        Endpoint[] endpoints = _peer.Endpoints.Trusted;
        if (route.Relay is null && endpoints.Contains(route.Remote))
        {
            _peer.Watch.Suspicion = error;
            _strangers.RemoveWhere(stranger => !endpoints.Contains(stranger));
            _strangers.Add(route.Remote);
            if (_strangers.Count == endpoints.Length)
            {
                _peer.Dialler.OnFailed(error, now);
            }
        }
    }

    private sealed record Attempt(long Id, long Generation, NoiseHandshake Noise, P256Key Ephemeral, byte[] FirstFlight)
    {
        private const int MaxDirectWays = 16;

        private readonly List<Endpoint> _directWays = [];
        private bool _wentAnotherWay;

        public Answer? Answer { get; set; }

        public bool WentOneWay => _directWays.Count == 1 && !_wentAnotherWay;

        public int CookiesTaken { get; set; }

        public void OnSent(in Route route)
        {
            if (!route.IsDirect || _directWays.Count == MaxDirectWays)
            {
                _wentAnotherWay = true;
            }
            else if (!_directWays.Contains(route.Remote))
            {
                _directWays.Add(route.Remote);
            }
        }

        /// <summary>Nothing is sent to an address just because an answer claims to come from it. A host with several may answer from any.</summary>
        public Route? WayOf(in Route arrival) =>
            !arrival.IsDirect || _directWays.Contains(arrival.Remote) ? arrival : _directWays is [Endpoint only] ? Route.To(only) : null;
    }

    private sealed record Answer(Route Route, NodeInfo Remote, SessionSecrets Secrets, byte[] ThirdFlight, long ReceivedAt);
}
