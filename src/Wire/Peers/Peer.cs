using Wire.Associations;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Platform;
using Wire.Protocol;
using Wire.Queues;
using Wire.Routing;
using Wire.Selector;
using Wire.Sockets;

namespace Wire.Peers;

/// <summary>
/// The loop's side of a <see cref="WireNodeHandle"/>. It lasts while associations come and go: it dials when the
/// application needs the peer, judges its silence, and decides what the end of an association means for the queues.
/// </summary>
internal sealed class Peer : LoopTask
{
    private readonly LocalNode _node;
    private readonly LivenessMonitor _silence;
    private readonly Loopback? _loopback;
    private RequestTable? _requests;
    private PeerWaiters? _waiters;
    private volatile bool _keepAlive;
    private bool _isActive;
    private long _dialledAt = Time.LongAgo;
    private long _failedAt = Time.LongAgo;
    private long _disownedAt = Time.LongAgo;
    private bool _warnedOfUdp;

    public Peer(LocalNode node, NodeAddress address, bool isTrusted)
        : base(node.Selector)
    {
        _node = node;
        _silence = new LivenessMonitor(node.Settings.DeadAfter);
        Endpoints = new PeerEndpoints(address, isTrusted);
        Counters = new TrafficCounters(node.Counters.Traffic);
        Outbox = new Outbox(node, this);
        Delivery = new Delivery(node, this);
        Pinger = new Pinger(node, this);
        Demand = new SocketDemand(node, this);
        Handle = new WireNodeHandle(node, this);
        _loopback = address == node.Address ? new Loopback(node, this) : null;
        Liveness = IsSelf ? Liveness.Alive : Liveness.Unknown;
    }

    public WireNodeHandle Handle { get; }

    public PeerEndpoints Endpoints { get; }

    public NodeAddress Address => Endpoints.Address;

    public NodeId Id => Address.Id;

    public bool IsSelf => _loopback is not null;

    public bool IsRemoteNode => !IsSelf && Discovery is null;

    public TrafficCounters Counters { get; }

    public Outbox Outbox { get; }

    public Delivery Delivery { get; }

    public Pinger Pinger { get; }

    public SocketDemand Demand { get; }

    public RequestTable? Requests => _requests;

    public PeerWaiters? Waiters => _waiters;

    /// <summary>Set for a nameless peer, whose id is yet to be learnt.</summary>
    public Discovery? Discovery { get; init; }

    public Dial? Dial { get; private set; }

    public Association? Association { get; private set; }

    public PeerSocket? Socket { get; private set; }

    public RelayManager.Allowance? RelayAllowance { get; set; }

    /// <summary>An unproven cause, to report instead of plain silence.</summary>
    public WireException? Suspicion { get; set; }

    public Liveness Liveness { get; private set; }

    public WireState State => Socket?.State ?? WireState.UsingUdp;

    public SourceRoute Route { get; private set; } = SourceRoute.Direct;

    public bool KeepAlive
    {
        get => _keepAlive;
        set
        {
            _keepAlive = value;
            Post();
        }
    }

    /// <summary>It has an association, or this node wants one.</summary>
    public bool IsKnownToLoop => Association is not null || Dial is { IsIntroduction: false };

    /// <summary>The claim that the peer does not know the association has been neither refuted nor looked into.</summary>
    public bool IsDisowned => Dial is not null || _silence.HeardAt < _disownedAt;

    /// <summary>The application has a reason to keep the association.</summary>
    public bool IsInUse => KeepAlive || HasWork || HasRequests;

    public bool IsWaitingForUdp => IsExpecting && Association?.Socket is null || _waiters is { Pings.IsEmpty: false };

    /// <summary>When UDP's silence will call for a socket, or <see cref="Time.Never"/>.</summary>
    public long NeedsAnotherPathAt => !IsExpecting ? Time.Never : Association?.Datagrams.QuietAt ?? Dial?.QuietAt ?? Time.Never;

    /// <summary>When the last socket that could still end the silence in time must be tried, or <see cref="Time.Never"/>.</summary>
    public long LastTryAt => Association is { } association && _silence.SilentSince < Time.Never
        ? _silence.SilentSince + _node.Settings.DeadAfter - _node.Settings.QuietAfter(association.Datagrams.Transmission.RoundTrip.ProbeTimeout)
        : Time.Never;

    private bool HasRequests => _requests is { IsEmpty: false };

    private bool HasWork => !Outbox.IsEmpty || _waiters is { NeedsPeer: true } || Discovery is { IsWaiting: true };

    private bool IsExpecting => HasWork || _silence.IsAsked || (Association?.IsExpecting ?? Dial is { IsIntroduction: false });

    /// <summary>Any thread.</summary>
    public RequestTable EnsureRequests() => _requests ?? Interlocked.CompareExchange(ref _requests, new(_node, this), null) ?? _requests;

    /// <summary>Any thread.</summary>
    public PeerWaiters EnsureWaiters() => _waiters ?? Interlocked.CompareExchange(ref _waiters, new(_node, this), null) ?? _waiters;

    public PeerSocket EnsureSocket() => Socket ??= new PeerSocket(_node, this);

    public void OnHeard(long now)
    {
        _silence.OnHeard(now);
        Schedule();
        if (Liveness != Liveness.Alive)
        {
            SetLiveness(Liveness.Alive);
        }
    }

    public void OnDialAnswered(long now) => _silence.OnHeard(now);

    /// <summary>Asks whether the peer is still there.</summary>
    public void Check()
    {
        if (Association is not null && !_silence.IsAsked)
        {
            _silence.OnAsked();
            Association.Poll(Selector.Now);
            Schedule();
        }
    }

    /// <summary>Someone says that the peer does not know the association. That proves nothing, so it only prompts a handshake.</summary>
    public void OnDisowned(long now)
    {
        _disownedAt = now;
        if (Dial is null && now >= _dialledAt + (_node.Settings.PollInterval / 8))
        {
            StartDial(now);
        }

        Schedule();
    }

    /// <summary>Authenticates this peer for the sake of another, which wants a relay to it.</summary>
    public void Introduce(Endpoint endpoint, long now)
    {
        if (Dial is null)
        {
            StartDial(now).IsIntroduction = true;
        }

        Dial!.SendFirstFlight(Routing.Route.To(endpoint));
        Schedule();
    }

    /// <summary>The peer has dialled and is admitted. Null means that its handshake is stale, or has lost a race with this side's.</summary>
    public Outcome? OnCalled(Handshake handshake, long now)
    {
        NodeInfo remote = handshake.Remote;
        if (Association is { } held)
        {
            if (remote.AssociationId == held.Id && held.Ending is null)
            {
                return Outcome.StillAssociated;
            }

            // Epochs have no order, but a run of the peer that dialled before this association began has been replaced.
            if (remote.Epoch == held.Remote.Epoch ? remote.Generation <= held.Remote.Generation : handshake.StartedAt < held.StartedAt)
            {
                return null;
            }
        }

        if (Dial is { HasSentThirdFlight: true } && _node.Id < Id)
        {
            return null;
        }

        Establish(handshake, now);
        return Outcome.Accepted;
    }

    public void OnVerdict(Outcome outcome, Handshake handshake, long now)
    {
        if (outcome == Outcome.Accepted)
        {
            Establish(handshake, now);
        }
        else if (outcome == Outcome.StillAssociated)
        {
            StopDial();
        }
        else
        {
            End(new Ending(Errors.Refused(Address, outcome), CloseReason.GaveUp), now);
        }

        Schedule();
    }

    /// <summary>A dial is not authentic enough to end an association, so one that exists is left to its silence.</summary>
    public void OnDialFailed(WireException error)
    {
        Suspicion = error;
        if (Association is null)
        {
            End(new Ending(error), Selector.Now);
            Schedule();
        }
    }

    public void OnStateChanged(WireState previous, WireState current)
    {
        _node.Events.OnStateChanged(Handle, previous, current);
        Schedule();
    }

    /// <summary>Hands back one message that is above the peer's limit.</summary>
    public void Refuse(int stream, in MessageHeader header, long end, int limit)
    {
        WireException error = Errors.TooLargeForPeer(Address, header.Length, limit);
        if (header.Kind == MessageKind.Request)
        {
            _requests!.Fail(header.RequestId, error.Copy());
        }

        Outbox.HandBackFirst(stream, end, error);
        Schedule();
    }

    /// <summary>Tells the peer, and fails all that is left.</summary>
    public void Stop(long now)
    {
        End(Association?.Ending is { IsOrderly: false } ending ? ending : new Ending(Errors.Stopped(), CloseReason.Leaving), now);
        _loopback?.Release();
        Selector.Timers.Set(this, Time.Never);
        SetActive(false);
    }

    internal override long Run(long now)
    {
        if (_node.HasStopped)
        {
            return Time.Never;
        }

        Outbox.Refresh();
        long deadline = _loopback?.Run(now) ?? RunRemote(now);
        deadline = Math.Min(deadline, HasRequests ? _requests!.Expire(now) : Time.Never);
        if (IsSelf)
        {
            Outbox.Refresh();
        }

        SetActive(IsSelf || IsInUse || Association is not null || Dial is not null);
        if (_node.IsStopping)
        {
            _node.Schedule();
        }

        return deadline;
    }

    internal override void OnFault(Exception exception)
    {
        _node.Log.InternalError(exception);
        End(new Ending(Errors.Internal(Address, exception), CloseReason.GaveUp), Selector.Now);
    }

    private long RunRemote(long now)
    {
        if (Association?.Ending is { } ending)
        {
            End(ending, now);
        }

        long deadline = Time.Never;
        if (_waiters is { } waiters)
        {
            deadline = Math.Min(waiters.Run(now), Pinger.Run(waiters, now));
        }

        deadline = Math.Min(deadline, Association?.Prepare(now) ?? Time.Never);
        deadline = Math.Min(deadline, WatchSilence(now));
        deadline = Math.Min(deadline, DialIfNeeded(now));
        deadline = Math.Min(deadline, RunSocket(now));
        deadline = Math.Min(deadline, Association?.Datagrams.Run(now) ?? Time.Never);
        PublishRoute(now);

        // The packets that just left may be the ones that go unanswered.
        return Socket is { IsUnused: false } ? deadline : Math.Min(deadline, Math.Max(Demand.AskAt(now), now));
    }

    private long WatchSilence(long now)
    {
        // A peer that owes a reply or the rest of a message is watched like one that is kept alive.
        bool watched = Association is not null && (KeepAlive || HasRequests || Association.Incoming.IsMidMessage);
        long checkAt = watched && !_silence.IsAsked ? _silence.HeardAt + _node.Settings.KeepAliveInterval : Time.Never;
        if (now >= checkAt)
        {
            Check();
            checkAt = Time.Never;
        }

        bool excused = Socket is { IsWaitingForSlot: true } && !Demand.IsFailing;
        (Liveness? verdict, long deadline) = _silence.Judge(IsExpecting, excused, now);
        if (verdict == Liveness.Dead)
        {
            End(new Ending(Suspicion ?? Errors.Silent(Address, _node.Settings.DeadAfter), CloseReason.GaveUp), now);
            return now;
        }

        if (verdict == Liveness.Suspected && Liveness != Liveness.Dead)
        {
            SetLiveness(Liveness.Suspected);
            _silence.OnAsked();
        }

        bool silent = Association is not null && _silence.SilentSince < Time.Never;
        return Math.Min(Math.Min(deadline, checkAt), silent ? Association!.PollWhileSilent(_silence.SilentSince, now) : Time.Never);
    }

    private long DialIfNeeded(long now)
    {
        long dialAt = Association is null
            ? HasWork ? now : KeepAlive ? _failedAt + _node.Settings.SlowProbeInterval : Time.Never
            : Liveness == Liveness.Suspected && Endpoints.Trusted.Length > 1 ? _dialledAt + _node.Settings.SlowProbeInterval : Time.Never;
        if (now >= dialAt)
        {
            (Dial ?? StartDial(now)).IsIntroduction = false;
        }
        else if (Dial is { } dial && IsPointless(dial, now))
        {
            StopDial();
            if (Association is null)
            {
                _silence.Reset();
                Socket?.OnAssociationEnding(null, keepTunnel: false, now);
            }
        }

        // A new dial starts the clock of the peer's silence.
        return Dial is null ? dialAt : Math.Min(Dial.Run(now), IsExpecting && _silence.SilentSince == Time.Never ? now : Time.Never);
    }

    /// <summary>A dial past its third flight is seen through for a while, since the peer may have accepted it.</summary>
    private bool IsPointless(Dial dial, long now) =>
        Association is not null
            ? !dial.HasSentThirdFlight && (_silence.HeardAt > Math.Max(_disownedAt, dial.StartedAt) || now > Math.Max(_disownedAt, dial.StartedAt) + _node.Settings.DeadAfter)
            : dial.IsIntroduction ? now >= dial.StartedAt + _node.Settings.HandshakeRestartAfter
            : !KeepAlive && !HasWork && !_silence.IsAsked && !dial.HasSentThirdFlight;

    private long RunSocket(long now)
    {
        if (Socket is { IsUnused: false } || now >= Demand.AskAt(now))
        {
            return EnsureSocket().Run(now);
        }

        return Time.Never;
    }

    private void PublishRoute(long now)
    {
        Peer? relay = Association is { Socket: null } ? Association.Datagrams.Paths.Current?.Relay : null;
        if (relay is null ? Route != SourceRoute.Direct : Route.Relays is not [{ } shown] || shown != relay.Address)
        {
            Route = relay is null ? SourceRoute.Direct : new SourceRoute([relay.Address]);
        }

        if (!_warnedOfUdp && Association is { Socket: { } socket } && _silence.HeardAt >= Math.Max(socket.OpenedAt, Association.Datagrams.QuietAt) + _node.Settings.PollInterval)
        {
            _warnedOfUdp = true;
            _node.Log.UdpBlocked(Address);
        }
    }

    private Dial StartDial(long now)
    {
        _dialledAt = now;
        return Dial = new Dial(_node, this, now);
    }

    private void StopDial()
    {
        Dial?.Dispose();
        Dial = null;
    }

    private void Establish(Handshake handshake, long now)
    {
        StopDial();
        if (Association is { } old)
        {
            WireException error = old.Remote.Epoch == handshake.Remote.Epoch ? Errors.GaveUp(Address) : Errors.Restarted(Address);
            End(old.Ending ?? new Ending(error, IsOrderly: true), now, isReplaced: true);
        }

        Endpoints.OnHandshake(handshake);
        Association = new Association(_node, this, handshake, now);
        _node.Peers.Add(Association);
        Suspicion = null;
        SetActive(true);
        OnHeard(now);
        _node.Log.Associated(Address, handshake.Route);
    }

    /// <summary>
    /// Ends the association or the dial. Bytes that have left are never sent again in another association, where the
    /// peer could not tell them from new ones; so if any are unacknowledged, the whole queue is handed back, in order.
    /// </summary>
    private void End(Ending ending, long now, bool isReplaced = false)
    {
        Association? ended = Association;
        OutgoingStreams? outgoing = ended?.Outgoing ?? _loopback?.Outgoing;
        bool unwanted = Dial is { IsIntroduction: true } || (ended is { IsConfirmed: false } && !IsInUse);
        bool carriesOver = ending.IsOrderly && ended is not null && !ended.Outgoing.HasOutstanding
            && (ended.IsExpecting || ending.Farewell == CloseReason.Idle || !HasRequests);

        StopDial();
        Socket?.OnAssociationEnding(ending.Farewell, keepTunnel: isReplaced, now);
        if (ended is not null)
        {
            if (ending.Farewell is { } farewell)
            {
                ended.Datagrams.SendFarewell(farewell);
            }

            Association = null;
            _node.Peers.Remove(ended);
            _node.Handshakes.Responder.Forget(ended.Id);
            ended.Release();
        }

        (Suspicion, Route) = (null, SourceRoute.Direct);
        _silence.Reset();
        Pinger.Forget();
        if (!isReplaced && ending.Error.Error != WireError.Stopped && Discovery is null && (ended is not null || !unwanted))
        {
            SetLiveness(ending.IsOrderly || unwanted ? Liveness.Unknown : Liveness.Dead, ending.Error);
        }

        if (!carriesOver && (ended is not null || !unwanted || _node.HasStopped))
        {
            _failedAt = now;
            Outbox.HandBackAll(ending.Error, outgoing?.SentUpTo() ?? new long[Streams.Count]);
            _requests?.FailAll(ending.Error);
            Discovery?.Fail(ending.Error);
            if (!isReplaced)
            {
                _waiters?.FailAll(ending.Error);
            }
        }
    }

    private void SetLiveness(Liveness liveness, WireException? cause = null)
    {
        if (liveness != Liveness && Discovery is null)
        {
            (Liveness previous, Liveness) = (Liveness, liveness);
            _node.Events.OnLivenessChanged(Handle, previous, liveness, cause);
        }
    }

    private void SetActive(bool active)
    {
        if (active != _isActive || Discovery is not null)
        {
            _isActive = active;
            _node.Peers.SetActive(this, active);
        }
    }
}
