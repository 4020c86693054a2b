using Wire.Associations;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;

namespace Wire.Handshakes;

/// <summary>Decides when one peer is dialled, and which handshake stands when there are several.</summary>
internal sealed class Dialler(LocalNode node, Peer peer)
{
    /// <summary>Each association brings fresh allowances, so a peer may start over only so often while nothing is read.</summary>
    private const int MaxLingering = 16;

    private long _dialledAt = Time.LongAgo;
    private long _retryAt = Time.LongAgo;
    private long _disownedAt = Time.LongAgo;
    private long _refusedAt = Time.LongAgo;
    private long _answeredByUdpAt = Time.LongAgo;
    private bool _hasRetried;

    public Dial? Dial { get; private set; }

    /// <summary>The claim that the peer does not know the association has been neither refuted nor looked into.</summary>
    public bool IsDisowned => Dial is not null || peer.Watch.HeardAt < _disownedAt;

    /// <summary>
    /// A peer that answers by UDP and is slow to finish a handshake is overloaded, and sockets or relays would add to
    /// that. Such answers can be forged, so they leave the other ways time enough before the peer is given up.
    /// </summary>
    public long UdpIsPresumedUntil =>
        Math.Min(_answeredByUdpAt + (node.Settings.DeadAfter / 2), peer.Watch.SilentSince + (node.Settings.DeadAfter * 6 / 10));

    public void OnAnswerByUdp(long now) => _answeredByUdpAt = now;

    /// <summary>Someone says that the peer does not know the association. That proves nothing, so it only prompts a handshake.</summary>
    public void OnDisowned(in Route route, long now)
    {
        _disownedAt = now;
        if (route.IsDirect && peer.Association?.Datagrams.Paths.Current?.IsSameWay(route) == true)
        {
            OnAnswerByUdp(now);
        }

        Settings settings = node.Settings;
        if (Dial is null && now >= Math.Max(_dialledAt + (settings.PollInterval / 8), _refusedAt + settings.KeepAliveInterval))
        {
            Start(DialPurpose.Own, now);
        }

        peer.Schedule();
    }

    /// <summary>Authenticates the peer for the sake of another, which has sent a packet of this size to be relayed to it.</summary>
    public void Introduce(Endpoint hint, int packetSize, long now)
    {
        if (Dial is null || (Dial.Purpose == DialPurpose.Probe && now >= Dial.StartedAt + node.Settings.KeepAliveInterval))
        {
            Start(DialPurpose.Introduction, now);
        }

        // Another node's word must not steer a dial that this node makes for itself.
        if (Dial?.Purpose == DialPurpose.Introduction)
        {
            Dial.OnHint(hint, packetSize);
        }

        peer.Schedule();
    }

    /// <summary>The peer has dialled and is admitted. Null means that its handshake is stale, or has lost a race with this side's.</summary>
    public Outcome? OnCalled(Handshake handshake, long now)
    {
        NodeInfo remote = handshake.Remote;
        if (peer.Association is { } held)
        {
            // Epochs have no order, but a run of the peer that dialled before this association began has been replaced.
            if (remote.Epoch == held.Remote.Epoch ? remote.Generation <= held.Remote.Generation : handshake.StartedAt < held.StartedAt)
            {
                return null;
            }
        }

        // Where the third flights cross, the lower id's stands.
        if (Dial is { HasSentThirdFlight: true } && node.Id < peer.Id)
        {
            return null;
        }

        if (peer.Lingering >= MaxLingering)
        {
            return Outcome.Full;
        }

        peer.Establish(handshake, now);
        return Outcome.Accepted;
    }

    /// <summary>Returns whether the handshake began an association.</summary>
    public bool OnVerdict(Outcome outcome, Handshake handshake, long now)
    {
        if (outcome == Outcome.NotAdmitted && peer.Association?.Remote.Epoch == handshake.Remote.Epoch)
        {
            // A forged packet may have prompted this dial, and a peer of release 1 refuses it while it holds the association.
            peer.Watch.Suspicion = Errors.Refused(peer.Address, outcome);
            _refusedAt = now;
        }
        else if (outcome is not (Outcome.Accepted or Outcome.StillAssociated))
        {
            peer.End(new Ending(Errors.Refused(peer.Address, outcome), CloseReason.GaveUp), now);
        }
        else if (outcome == Outcome.Accepted && peer.Lingering >= MaxLingering)
        {
            peer.End(new Ending(Errors.TooManyUnread(peer.Address), CloseReason.GaveUp), now);
        }
        else if (outcome == Outcome.Accepted && node.Peers.FindAssociation(handshake.Id) is null)
        {
            // The application is using the handle. With no endpoint to challenge, the pair would never leave its relay.
            if (peer.HasWork && peer.Endpoints.Trusted is [])
            {
                peer.Endpoints.TrustAddress();
            }

            peer.Establish(handshake, now);
        }

        Stop();
        peer.Schedule();
        return peer.Association?.Greetings.Secrets == handshake.Secrets;
    }

    /// <summary>A dial is not authentic enough to end an association, so one that exists is left to its silence.</summary>
    public void OnFailed(WireException error, long now)
    {
        peer.Watch.Suspicion = error;
        if (peer.Association is null)
        {
            peer.End(new Ending(error), now);
            peer.Schedule();
        }
    }

    public void OnGivenUp(long now) => PauseRetries(now);

    /// <summary>An association has begun, or the application has taken a dead peer up again.</summary>
    public void ResetRetries() => (_retryAt, _hasRetried, _answeredByUdpAt) = (Time.LongAgo, false, Time.LongAgo);

    public void Stop()
    {
        Dial?.Dispose();
        Dial = null;
    }

    public long Run(long now)
    {
        long dialAt = DialAt(now);
        if (now >= dialAt && Dial is not { Purpose: DialPurpose.Own })
        {
            bool isProbe = peer is { Association: null, HasWork: false, Liveness: Liveness.Dead };
            if (peer.Association is null)
            {
                peer.Endpoints.TrustAddress();
            }

            Start(isProbe ? DialPurpose.Probe : DialPurpose.Own, now);
            if (isProbe)
            {
                PauseRetries(now);
                dialAt = _retryAt;
            }
        }
        else if (now < dialAt && Dial is { } dial && IsPointless(dial, now))
        {
            Stop();
            if (peer.Association is null)
            {
                peer.Watch.Reset();
                peer.Socket?.Disconnect(now);
            }
        }

        if (peer.Liveness == Liveness.Suspected || Dial?.Purpose == DialPurpose.Probe || (Dial?.Purpose == DialPurpose.Own && now >= Dial.QuietAt))
        {
            peer.Name?.Refresh(now);
        }

        if (Dial is null)
        {
            return dialAt;
        }

        // A new dial needs one more run, to start the count of the peer's silence.
        long deadline = peer.IsExpecting && !peer.Watch.IsCounting ? now : Time.Never;
        deadline = Math.Min(deadline, Dial.Purpose == DialPurpose.Own ? Time.Never : dialAt);
        return Math.Min(deadline, Dial.Run(now));
    }

    private long DialAt(long now)
    {
        if (peer.Association is null)
        {
            return peer.HasWork ? now : peer.KeepAlive ? _retryAt : Time.Never;
        }

        // A silent peer may have restarted at one of its other addresses.
        bool mayHaveMoved = peer.Liveness == Liveness.Suspected && peer.Endpoints.Trusted.Length > 1;
        return mayHaveMoved ? _dialledAt + node.Settings.SlowProbeInterval : Time.Never;
    }

    private bool IsPointless(Dial dial, long now)
    {
        long promptedAt = Math.Max(_disownedAt, dial.StartedAt);
        if (dial.Purpose == DialPurpose.Introduction)
        {
            return now >= dial.StartedAt + node.Settings.HandshakeRestartAfter(node.Settings.DeadAfter);
        }

        // Past its third flight it is seen through, since the peer may have accepted it.
        return !dial.HasSentThirdFlight && (peer.Association is null
            ? !peer.KeepAlive && !peer.HasWork && !peer.Watch.IsAsked
            : peer.Watch.HeardAt > promptedAt || now > promptedAt + node.Settings.DeadAfter);
    }

    /// <summary>The first retry comes sooner, since many deaths are quick restarts.</summary>
    private void PauseRetries(long now)
    {
        (int least, int most) = _hasRetried ? (80, 95) : (20, 60);
        long percent = node.Settings.DeadProbeInterval / 100;
        _retryAt = now + node.Platform.Between(least * percent, most * percent);
        _hasRetried = true;
    }

    private void Start(DialPurpose purpose, long now)
    {
        Stop();
        (_dialledAt, Dial) = (now, new Dial(node, peer, purpose, now));
        if (purpose == DialPurpose.Introduction)
        {
            // Introductions have a rate limit of their own, and nothing that would send their flight later.
            Dial.Begin(now);
        }
        else
        {
            node.Handshakes.BeginInTurn(Dial);
        }
    }
}
