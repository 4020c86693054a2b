using Wire.Handshakes;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Sockets;

namespace Wire.Peers;

/// <summary>Decides when one peer is dialled, and owns the dial.</summary>
internal sealed class Dialler(
    NodeContext context,
    HandshakeManager handshakes,
    AssociationHolder holder,
    PeerPaths paths,
    PeerLiveness liveness,
    PeerNeeds needs,
    HandshakeJudge judge,
    LoopTask task) : IDialOwner, ITunnelUser
{
    private long _dialledAt = Time.LongAgo;
    private long _retryAt = Time.LongAgo;
    private long _doubtedAt = Time.LongAgo;
    private long _answeredByUdpAt = Time.LongAgo;
    private bool _hasRetried;
    private PeerSocket? _socket;

    public Dial? Dial { get; private set; }

    /// <summary>The host name by which the application found the peer. Set from any thread.</summary>
    public PeerName? Name { get; set; }

    /// <summary>
    /// Something waits for the peer: the application, a poll, the association or this node's own dial.
    /// </summary>
    public bool AwaitsAnswer =>
        needs.HasWork || liveness.IsPolling || (holder.Current?.AwaitsAnswer ?? Dial is { Purpose: DialPurpose.Own });

    /// <summary>This node's own dial has yet to begin, so the peer's silence means nothing.</summary>
    public bool IsHeldUp => Dial is { IsWaitingToBegin: true } || IsFinishingRelayDial;

    /// <summary>No silence is counted for a relay dial, so it has its own limit. It also yields to a probe.</summary>
    public long GivesUpAt => Dial is { Purpose: DialPurpose.Relay, HasSentThirdFlight: false }
        ? Math.Min(Dial.StartedAt + Settings.DeadAfter, IsProbed ? _retryAt : Time.Never)
        : Time.Never;

    /// <summary>
    /// A peer that answers by UDP and is slow to finish a handshake is overloaded, and sockets or relays would add to
    /// that. Such answers can be forged, so they leave the other paths time enough before the peer is given up.
    /// </summary>
    public long UdpIsPresumedUntil =>
        Math.Min(_answeredByUdpAt + (Settings.DeadAfter / 2), WaitingSince + (Settings.DeadAfter * 6 / 10));

    bool ITunnelUser.IsAssociationInDoubt => Dial is not null || liveness.HeardAt < _doubtedAt;

    bool ITunnelUser.HasSentThirdFlight => Dial is { HasSentThirdFlight: true };

    long IDialOwner.HeldAssociationId => holder.Sending?.Id ?? 0;

    long? IDialOwner.HeldEpoch => holder.Sending?.Remote.Epoch;

    public EarlyQuestion Question => holder.Early?.Question ?? default;

    private Settings Settings => context.Settings;

    private long WaitingSince => Dial is { Purpose: DialPurpose.Relay } ? Dial.StartedAt : liveness.SilentSince;

    private bool IsProbed => needs.KeepAlive && liveness.Current == Liveness.Dead;

    /// <summary>The peer may have accepted it and begun to send, so no other dial takes its place.</summary>
    private bool IsFinishingRelayDial => Dial is { Purpose: DialPurpose.Relay, HasSentThirdFlight: true };

    /// <summary>When a relay dial may start. A probe is first given time for its answer.</summary>
    private long RelayDialAt => Dial?.Purpose switch
    {
        null or DialPurpose.Introduction => Time.LongAgo,
        DialPurpose.Probe => Dial.StartedAt + (Settings.DeadProbeInterval / 4),
        _ => Time.Never,
    };

    /// <summary>When the dial turns to relays. A socket gets a head start, since it needs no third node.</summary>
    private long RelaysAt => (Dial!.Purpose, needs.Discovery) switch
    {
        (DialPurpose.Own, null) when paths.NeedsRelay => Time.LongAgo,
        (DialPurpose.Own, null) when _socket?.Tunnel is null && Dial.QuietAt < Time.Never =>
            Math.Max(Dial.QuietAt, UdpIsPresumedUntil) + (Settings.PollInterval / 5),
        _ => Time.Never,
    };

    /// <inheritdoc cref="HandshakeJudge.OnCalled"/>
    public Outcome? OnCalled(HandshakeResult handshake, long now) => judge.OnCalled(handshake, Dial, now);

    /// <summary>
    /// A packet says that the peer does not know the association. Anyone could forge it, so it only prompts a dial.
    /// </summary>
    public void OnUnknownAssociation(in NetworkPath path, long now)
    {
        _doubtedAt = now;
        if (path.IsDirect && holder.Current?.Datagrams.Path?.IsSameAs(path) == true)
        {
            _answeredByUdpAt = now;
        }

        long allowedAt = Math.Max(
            _dialledAt + (Settings.PollInterval / 8), judge.RefusedAt + Settings.KeepAliveInterval);
        if (Dial is null && now >= allowedAt)
        {
            Start(DialPurpose.Own, now);
        }

        task.Schedule();
    }

    /// <summary>Dials the peer for the sake of a relay's client, which has sent a packet of this size for it.</summary>
    public void Introduce(Endpoint hint, int packetSize, long now)
    {
        bool isProbeDone = Dial is { Purpose: DialPurpose.Probe } && now >= Dial.StartedAt + Settings.KeepAliveInterval;
        if (Dial is null || isProbeDone)
        {
            Start(DialPurpose.Introduction, now);
        }

        // What another node claims must not steer a dial that this node makes for itself.
        if (Dial is { Purpose: DialPurpose.Introduction } introduction)
        {
            introduction.OnClientPacket(packetSize);
            foreach (NetworkPath path in paths.ForIntroduction(hint))
            {
                introduction.SendFirstFlight(path);
            }
        }

        task.Schedule();
    }

    /// <summary>
    /// Sets when a peer that is kept alive is next tried. The first retry comes sooner, for a quick restart.
    /// </summary>
    public void PauseRetries(long now)
    {
        (int least, int most) = _hasRetried ? (80, 95) : (20, 60);
        long percent = Settings.DeadProbeInterval / 100;
        _retryAt = now + context.Platform.Between(least * percent, most * percent);
        _hasRetried = true;
    }

    /// <summary>An association has begun, or the application uses a dead peer again.</summary>
    public void ResetRetries()
    {
        _retryAt = _answeredByUdpAt = Time.LongAgo;
        _hasRetried = false;
    }

    public void Stop()
    {
        Dial?.Dispose();
        Dial = null;
    }

    /// <summary>Starts, runs or gives up the dial, and returns when to run again.</summary>
    /// <param name="socket">May offer a tunnel, and is closed with a dial that nothing needs any more.</param>
    /// <param name="now">The time.</param>
    public long Run(PeerSocket? socket, long now)
    {
        long dialAt = DialAt(now);
        if (now >= dialAt && Dial is not { Purpose: DialPurpose.Own })
        {
            dialAt = StartDue(now) == DialPurpose.Probe ? _retryAt : dialAt;
        }
        else if (now < dialAt && Dial is not null && IsPointless(Dial, now))
        {
            Stop();
            if (holder.Current is null)
            {
                liveness.Reset();
                socket?.Disconnect(now);
            }
        }

        if (needs.IsWantedAsRelay && now >= RelayDialAt)
        {
            Start(DialPurpose.Relay, now);
        }

        if (liveness.Current == Liveness.Suspected || IsUnanswered(now))
        {
            Name?.Refresh(now);
        }

        if (Dial is null)
        {
            return dialAt;
        }

        // A new dial needs one more run, to start the count of the peer's silence.
        long deadline = AwaitsAnswer && !liveness.IsSilent ? now : Time.Never;
        if (Dial.Purpose != DialPurpose.Own)
        {
            deadline = Math.Min(deadline, Math.Min(dialAt, needs.IsWantedAsRelay ? RelayDialAt : Time.Never));
        }

        _socket = socket;
        deadline = Math.Min(deadline, Dial.Run(now));
        deadline = Math.Min(deadline, GivesUpAt);
        return Math.Min(deadline, TryRelays(Dial, now));
    }

    void ITunnelUser.OnTunnelReady(in NetworkPath tunnel) => Dial?.SendFirstFlight(tunnel);

    bool IDialOwner.IsTrusted(Endpoint endpoint) => paths.Trusted.Contains(endpoint);

    IEnumerable<NetworkPath> IDialOwner.ChoosePaths(long now) => Dial!.Purpose switch
    {
        DialPurpose.Own or DialPurpose.Relay => ChooseOwnPaths(Dial, now),
        DialPurpose.Probe => paths.ForProbe(now),
        _ => [],
    };

    bool IDialOwner.OnNodeFound(FoundNode found, long now) => judge.OnNodeFound(Dial!, found, Name, now);

    bool IDialOwner.TryBeginEarly(HandshakeResult handshake, long now) => judge.TryBeginEarly(handshake, now);

    void IDialOwner.OnCrossed(HandshakeResult handshake) => judge.SettleEarly(handshake);

    void IDialOwner.OnAnswered(in NetworkPath path, long now) =>
        _answeredByUdpAt = path.IsDirect ? now : _answeredByUdpAt;

    void IDialOwner.OnSignOfLife(long epoch, long now) => liveness.OnDialAnswered(epoch, now);

    void IDialOwner.OnRejected(RejectReason reason, byte version) => judge.OnRejected(reason, version);

    bool IDialOwner.OnVerdict(Outcome outcome, HandshakeResult handshake, long now)
    {
        bool isEstablished = judge.OnVerdict(outcome, handshake, now);
        Stop();
        task.Schedule();
        return isEstablished;
    }

    private List<NetworkPath> ChooseOwnPaths(Dial dial, long now)
    {
        bool withRelays = now >= RelaysAt && paths.DialRelays(task, now);
        bool sparesNats = withRelays && paths.NeedsRelay && now < dial.StartedAt + (2 * Settings.PollInterval);
        List<NetworkPath> chosen = paths.ForDial(holder.Current?.Datagrams.Path, sparesNats);
        if (_socket?.Tunnel is { } tunnel)
        {
            chosen.Add(tunnel);
        }

        if (withRelays)
        {
            chosen.AddRange(paths.ThroughRelays(now));
        }

        return chosen;
    }

    /// <summary>The first try at relays does not wait for the dial's next repeat. Returns when it is due.</summary>
    private long TryRelays(Dial dial, long now)
    {
        long dueAt = dial.HasYetToTryRelays ? RelaysAt : Time.Never;
        if (now < dueAt)
        {
            return dueAt;
        }

        if (paths.DialRelays(task, now))
        {
            dial.SendFirstFlights(paths.ThroughRelays(now), now);
        }

        return Time.Never;
    }

    private long DialAt(long now)
    {
        if (holder.Current is not null)
        {
            // A silent peer may have restarted at one of its other addresses.
            bool mayHaveMoved = liveness.Current == Liveness.Suspected && paths.Trusted.Length > 1;
            return mayHaveMoved ? _dialledAt + Settings.SlowProbeInterval : Time.Never;
        }

        if (IsFinishingRelayDial)
        {
            return Time.Never;
        }

        // Only a dial can find out what became of early packets.
        if (needs.HasWork || holder.Early is not null)
        {
            return now;
        }

        return needs.KeepAlive ? _retryAt : Time.Never;
    }

    private bool IsUnanswered(long now) =>
        Dial is { Purpose: DialPurpose.Probe }
        || (Dial is { Purpose: DialPurpose.Own or DialPurpose.Relay } && now >= Dial.QuietAt);

    private bool IsPointless(Dial dial, long now)
    {
        if (dial.Purpose == DialPurpose.Introduction)
        {
            return now >= dial.StartedAt + Settings.HandshakeRestartAfter(Settings.DeadAfter);
        }

        // After its third flight a dial runs to its end, since the peer may have accepted it. A relay dial always does.
        if (dial.HasSentThirdFlight || dial.Purpose == DialPurpose.Relay)
        {
            return false;
        }

        long promptedAt = Math.Max(_doubtedAt, dial.StartedAt);
        return holder.Current is null
            ? !needs.KeepAlive && !needs.HasWork && !liveness.IsPolling
            : liveness.HeardAt > promptedAt || now > promptedAt + Settings.DeadAfter;
    }

    private DialPurpose StartDue(long now)
    {
        if (holder.Current is null)
        {
            paths.TrustAddress();
        }

        if (holder.Sending is not null || needs.HasWork || liveness.Current != Liveness.Dead)
        {
            return Start(DialPurpose.Own, now);
        }

        paths.BeginProbe(now);
        Start(DialPurpose.Probe, now);
        PauseRetries(now);
        return DialPurpose.Probe;
    }

    private DialPurpose Start(DialPurpose purpose, long now)
    {
        Stop();
        judge.OnDialStarted();
        paths.BeginDial();
        _dialledAt = now;
        Dial = new Dial(context, handshakes, this, task, purpose, now);
        if (purpose == DialPurpose.Introduction)
        {
            // Introductions have a rate limit of their own, and nothing that would send their flight later.
            Dial.Begin(now);
        }
        else
        {
            // A dial beside an association outlives an answer that is refused, and a connect's cannot take another.
            Dial.Discovered = holder.Current is null ? needs.Calls?.TakeDiscovered(now) : null;
            handshakes.BeginSoon(Dial);
        }

        return purpose;
    }
}
