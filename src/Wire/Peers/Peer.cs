using System.Runtime.CompilerServices;
using Wire.Associations;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Sockets;
using Wire.Streams;
using Wire.Streams.Channels;

namespace Wire.Peers;

/// <summary>
/// The loop's side of a handle. It lasts while associations come and go: it runs its parts in order, and decides what
/// the start or the end of an association means for each.
/// </summary>
/// <remarks>
/// The constructor makes the parts, each of which uses only those made before it. None is given the peer, except as
/// the task to wake and through small interfaces. <see cref="RunParts"/> has the order in which they run.
/// </remarks>
internal sealed class Peer : LoopTask, IAssociationKeeper, IAssociationOwner, IOutboxOwner
{
    private readonly NodeContext _context;
    private readonly IPeerHost _host;
    private readonly AssociationFactory _factory;
    private readonly HandshakeManager _handshakes;
    private readonly RelayForwarder _forwarder;
    private readonly OwnAddresses _own;
    private readonly AssociationHolder _holder;
    private readonly PeerNeeds _needs;
    private readonly PeerLiveness _liveness;
    private readonly Pinger _pinger;
    private readonly Dialler _dialler;
    private readonly SocketDemand _sockets;
    private volatile Loopback? _loopback;
    private PeerLink? _link;
    private TwinDetector? _twins;
    private volatile bool _isWatchedAnew;
    private bool _isActive;

    public Peer(
        NodeContext context,
        SharedParts shared,
        PeerPaths paths,
        StrongBox<WireException?> unreportedFailure,
        Discovery? discovery)
        : base(context.Loop)
    {
        (_context, _host, _factory) = (context, shared.Host, shared.Factory);
        (_handshakes, _forwarder, _own) = (shared.Handshakes, shared.Forwarder, shared.Own);
        Paths = paths;
        Counters = new TrafficCounters(context.Counters.Traffic);
        Outbox = new Outbox(context, this, this, unreportedFailure);
        Listener = shared.CreateListener(this);
        _holder = new AssociationHolder(shared.Associations);
        _needs = new PeerNeeds(Outbox, discovery);
        _liveness = new PeerLiveness(context.Settings, _holder, discovery is null ? Listener : null, this);
        _pinger = new Pinger(context.Settings, Listener);
        var judge = new HandshakeJudge(
            context, _handshakes, shared.Admits, _holder, paths, _liveness, _needs, this, this);
        _dialler = new Dialler(context, _handshakes, _holder, paths, _liveness, _needs, judge, this);
        _sockets = new SocketDemand(
            context, shared.Sockets, _holder, paths, _liveness, _needs, _dialler, Listener, this);
        bool isSelf = discovery is null && paths.Address.Id == _handshakes.Identity.Address.Id;
        _loopback = isSelf ? _factory.CreateLoopback(Ends) : null;
    }

    public PeerPaths Paths { get; }

    public TrafficCounters Counters { get; }

    public Outbox Outbox { get; }

    public IPeerListener Listener { get; }

    /// <summary>Any thread may get it, and only the loop may use it.</summary>
    public PeerLink Link => _link
        ?? Interlocked.CompareExchange(ref _link, new(_context, _holder, Paths, _liveness, _needs, _pinger, this), null)
        ?? _link;

    /// <summary>Asking the <see cref="Link"/> would make one for every peer.</summary>
    public bool OffersToRelay => _holder.OffersToRelay;

    public NodeAddress Address => Paths.Address;

    public Association? Association => _holder.Current;

    public Dial? Dial => _dialler.Dial;

    public EarlyQuestion EarlyQuestion => _dialler.Question;

    public bool IsSelf => _loopback is not null;

    public bool IsNameless => _needs.Discovery is not null;

    /// <summary>It has an association, or this node is dialling it for its own sake.</summary>
    public bool IsWanted => Association is not null || Dial is { Purpose: not DialPurpose.Introduction };

    public Liveness Liveness => IsSelf ? Liveness.Alive : _liveness.Current;

    public WireState State => _sockets.Socket?.State ?? WireState.UsingUdp;

    public TimeSpan? Proximity => IsSelf ? TimeSpan.Zero : _pinger.Proximity;

    public SourceRoute Route { get; private set; } = SourceRoute.None;

    /// <summary>Any thread.</summary>
    public PendingCalls Calls
    {
        get
        {
            Outbox.WaitWhileFailing();
            return _needs.EnsureCalls(_context, this);
        }
    }

    /// <summary>Any thread.</summary>
    public bool KeepAlive
    {
        get => _needs.KeepAlive;
        set
        {
            if (value && !_needs.KeepAlive && Liveness == Liveness.Dead)
            {
                _isWatchedAnew = true;
            }

            _needs.KeepAlive = value;
            Post();
        }
    }

    private MessageEnds Ends => new(Outbox, Listener, Listener, Counters, this);

    /// <summary>There is a reason to keep the association.</summary>
    private bool IsInUse =>
        KeepAlive || _needs.HasWork || Outbox.HasRequests || (_link?.Users > 0 && Association is not null);

    /// <summary>Any thread.</summary>
    public void SetName(PeerName name) => _dialler.Name = name;

    /// <inheritdoc cref="HandshakeJudge.OnCalled"/>
    public Outcome? OnCalled(HandshakeResult handshake, long now) => _dialler.OnCalled(handshake, now);

    /// <inheritdoc cref="Dialler.Introduce"/>
    public void Introduce(Endpoint hint, int packetSize, long now) => _dialler.Introduce(hint, packetSize, now);

    /// <summary>Tells the peer that this node leaves, and fails all that is left.</summary>
    public void Stop(long now)
    {
        Ending leaving = new(Errors.Stopped(), CloseReason.Leaving);
        End(_holder.Sending?.Ending is { IsOrderly: false } failure ? failure : leaving, now);
        _needs.Calls?.Closes.SucceedAll(true);
        _holder.HoldUntilRead(_loopback?.Release(), Listener);
        Loop.Timers.Set(this, Time.Never);
        SetActive(false);
    }

    void IAssociationKeeper.Establish(HandshakeResult handshake, long now)
    {
        _dialler.Stop();
        if (Association is { } old)
        {
            _twins ??= new TwinDetector(_context);
            WireException error = _twins.OnReplaced(Address, old.Remote.Epoch, handshake.Remote.Epoch, now);
            End(old.Ending ?? new Ending(error, IsOrderly: true), now, isReplaced: true);
            if (error.Error == WireError.PeerRestarted)
            {
                _liveness.Set(Liveness.Unknown, error);
            }
        }

        Paths.OnHandshake(handshake);
        Begin(_factory.Create(handshake, Ends, Paths, this, now), handshake, now);
    }

    void IAssociationKeeper.BeginEarly(HandshakeResult handshake, long now) =>
        _holder.FillEarly(new EarlyAssociation(_factory.Create(handshake, Ends, Paths, this, now), handshake));

    public void AcceptEarly(long? generation, long now)
    {
        (Association association, HandshakeResult handshake) = _holder.Early!;
        _dialler.Stop();
        _holder.Clear();
        association.OnAccepted(generation, now);
        Paths.OnHandshake(handshake);
        Begin(association, handshake, now);
    }

    void IAssociationKeeper.DropEarly(WireException? error)
    {
        Association early = _holder.Early!.Association;
        _holder.Clear();
        _holder.CloseChannels(early.Channels, error ?? Errors.GaveUp(Address));
        _holder.HoldUntilRead(early.Release(), Listener);
        if (error is not null && early.Outgoing.HasOutstanding)
        {
            FailWhatWaits(new Ending(error), early.Outgoing, isReplaced: true);
        }

        Schedule();
    }

    void IAssociationKeeper.End(Ending ending, long now) => End(ending, now);

    void IAssociationOwner.OnConfirmed(long associationId) => _handshakes.ForgetHalfOpen(associationId);

    void IAssociationOwner.OnHeard(long now)
    {
        // Only a peer that has accepted the association seals packets for it.
        if (_holder.Early is not null)
        {
            AcceptEarly(generation: null, now);
        }

        _liveness.OnHeard(now);
    }

    void IAssociationOwner.OnRoundTrip(long sentAt, long roundTrip) => _pinger.OnRoundTrip(sentAt, roundTrip);

    ChannelSet IAssociationOwner.CreateChannels(Association association) => _factory.CreateChannels(
        Ends, association.Incoming, association.Remote.MaxMessageSize, association.Remote.StreamSlots);

    void IAssociationOwner.OnHello(FramedSocket socket, HelloMessage hello, long now) =>
        _sockets.EnsureSocket().OnHello(socket, hello, now);

    void IAssociationOwner.OnUnknownAssociation(in NetworkPath path, long now) =>
        _dialler.OnUnknownAssociation(path, now);

    void IAssociationOwner.OnRelayFrame(in RelayFrame frame, Span<byte> packet, in NetworkPath path, long now) =>
        _forwarder.OnFrame(frame, packet, Link, path, now);

    void IOutboxOwner.HandBack(IEnumerable<UndeliveredMessage> messages) => Listener.HandBack(messages);

    internal override long Run(long now)
    {
        if (_context.HasStopped)
        {
            return Time.Never;
        }

        Outbox.Refresh();
        _holder.ReleaseChannelsThatAreRead();
        long deadline = _loopback?.Run(now) ?? RunParts(now);
        deadline = Math.Min(deadline, Outbox.RunRequests(now));
        if (IsSelf)
        {
            Outbox.Refresh();
            _needs.Calls?.Pings.SucceedAll(TimeSpan.Zero);
        }

        SetActive(IsSelf || IsInUse || Association is not null || Dial is not null);
        if (_context.IsStopping)
        {
            _host.OnDrainProgress();
        }

        return deadline;
    }

    internal override void OnFault(Exception exception)
    {
        _context.Log.InternalError(exception);
        End(new Ending(Errors.Internal(Address, exception), CloseReason.GaveUp), Loop.Now);
        if (_loopback is { } broken)
        {
            _loopback = _factory.CreateLoopback(Ends);
            _holder.HoldUntilRead(broken.Release(), Listener);
        }
    }

    /// <summary>
    /// First what may end the association, then what decides what to send, and last the carriers. The socket goes
    /// before UDP, so that what a broken one took leaves again in the same turn.
    /// </summary>
    private long RunParts(long now)
    {
        if (_holder.Sending?.Ending is { } ending)
        {
            End(ending, now);
        }

        long deadline = RunCalls(now);
        deadline = Math.Min(deadline, _holder.Sending?.Prepare(IsInUse || Association is null, now) ?? Time.Never);
        Association?.AdoptStreams();
        if (Association?.Incoming.TakeResendRequest() == true && State == WireState.UsingTcp)
        {
            _sockets.Socket!.Disconnect(now);
        }

        deadline = Math.Min(deadline, RunLiveness(now));
        deadline = Math.Min(deadline, _dialler.Run(_sockets.Socket, now));
        deadline = Math.Min(deadline, _sockets.Run(now));
        deadline = Math.Min(deadline, Association is { } association ? RunDatagrams(association, now) : Time.Never);
        deadline = Math.Min(deadline, _holder.Early?.Association.Datagrams.Run(now) ?? Time.Never);
        PublishRoute();

        // The packets that just left may be the ones that go unanswered.
        return Math.Min(deadline, _sockets.NextConnectAt(now));
    }

    private long RunCalls(long now)
    {
        if (_isWatchedAnew)
        {
            // The application uses a dead peer again, and must hear if it is still dead.
            _isWatchedAnew = false;
            _dialler.ResetRetries();
            _liveness.Set(Liveness == Liveness.Dead ? Liveness.Unknown : Liveness);
        }

        if (_needs.Calls is not { } calls)
        {
            return Time.Never;
        }

        if (calls.IsClosing)
        {
            calls.CloseWhenDrained(Outbox, Close, now);
        }

        long callsDueAt = calls.Run(Association, _liveness, _sockets.Socket, now);
        long pingsDueAt = _pinger.Run(calls.Pings, Association, now);
        return Math.Min(callsDueAt, pingsDueAt);
    }

    private long RunLiveness(long now)
    {
        if (Outbox.HasUnreliable)
        {
            _liveness.CheckIfStale(now);
        }

        bool isExcused = _sockets.IsHeldUpByCap(now) || (Association is null && _dialler.IsHeldUp);
        Watch watch = Association is { } association ? WhyWatched(association) : Watch.None;
        if (_liveness.Run(watch, _dialler.AwaitsAnswer, isExcused, now) is { } deadline && now < _dialler.GivesUpAt)
        {
            return deadline;
        }

        long waited = _context.Settings.DeadAfter;
        WireException error = _liveness.LikelyCause
            ?? (Paths.HasAddress
                ? Errors.Silent(Address, waited)
                : Errors.NotFound(Address.Id, waited, Paths.Hints.RelayFailure));
        End(new Ending(error, CloseReason.GaveUp), now);
        return now;
    }

    private Watch WhyWatched(Association association)
    {
        // A peer that has a reply or more bytes to send, or is a relay or a seed, is watched as if it were kept alive.
        Watch watch = KeepAlive || Outbox.HasRequests || _link?.Users > 0 || association.ExpectsBytes
            ? Watch.Liveness
            : Watch.None;
        bool mayCrossNat =
            association.Paths.BeganOnRelay || _own.IsBehindNat || _own.ShowsNat(association.Paths.SeenAt);
        return mayCrossNat && association.Datagrams.Path is { IsDirect: true } ? watch | Watch.Binding : watch;
    }

    private long RunDatagrams(Association association, long now)
    {
        if (_link?.Users > 0)
        {
            // Relays that held each other in reserve would never close as idle.
            association.Paths.DropReserve();
        }

        bool hasSocket = association.Carriers.HasSocket;
        bool isAwaited = (!hasSocket && _dialler.AwaitsAnswer) || _needs.Calls is { Pings.IsEmpty: false };
        long searchAt = association.Paths.Run(isAwaited, hasSocket ? Time.Never : _dialler.UdpIsPresumedUntil, now);
        long sendAt = association.Datagrams.Run(now);
        return Math.Min(Math.Min(searchAt, sendAt), association.AfterSending(now));
    }

    private void PublishRoute()
    {
        SourceRoute previous = Route;
        if (Association?.Carriers.Path is { } path && (Route = previous.Follow(path)) != previous)
        {
            Listener.OnRouteChanged(previous, Route);
            _link?.OnChanged();
        }
    }

    private void Begin(Association association, HandshakeResult handshake, long now)
    {
        _needs.IsWantedAsRelay = false;
        _host.LastPeerError = null;
        _dialler.ResetRetries();
        _holder.Fill(association);
        SetActive(true);
        _liveness.OnHeard(now);
        _context.Log.Associated(Address, handshake.Path);
        _link?.OnChanged();
        _own.OnAssociated(now);

        // Before a connect completes, since its caller may look at once.
        PublishRoute();

        // Anyone can call, or prompt a dial, so only peers that the application wants are asked where they see it.
        bool isChosen = handshake.IsInitiator && (_needs.HasWork || KeepAlive);
        if (isChosen && handshake.Remote.Has(Features.Traversal) && _own.WantsWitness)
        {
            _own.AddWitness(Link);
        }
    }

    /// <summary>Ends the association at the application's wish.</summary>
    private void Close(long now)
    {
        if (Association is not null)
        {
            _host.LastPeerError = null;
        }

        End(new Ending(Errors.Closed(Address), CloseReason.Closed), now);
        if (Liveness != Liveness.Dead)
        {
            _liveness.Set(Liveness.Unknown);
        }
    }

    private void End(Ending ending, long now, bool isReplaced = false)
    {
        Association? ended = _holder.Sending;
        bool isOwnWish = ending.Error.Error is WireError.Stopped or WireError.Closed;
        bool givesNoVerdict = ended is null && Dial is { Purpose: DialPurpose.Introduction or DialPurpose.Relay };
        bool carriesOver = ended is not null && CarriesOver(ended, ending);
        _needs.IsWantedAsRelay = false;
        _link?.OnChanged();
        _dialler.Stop();
        _sockets.Socket?.OnAssociationEnding(ending.Close, keepTunnel: isReplaced, now);
        if (ended is not null)
        {
            Release(ended, ending);
        }

        _holder.CloseChannels(_loopback?.Channels, ending.Error);
        _liveness.Reset();
        _pinger.Forget();

        // A dial that another node brought about says nothing about this node's own business with the peer.
        if (givesNoVerdict && !isOwnWish && !_context.HasStopped)
        {
            _liveness.Cause = ending.Error;
            return;
        }

        Action? announce = isReplaced || isOwnWish ? null : () => Announce(ending);
        if (carriesOver)
        {
            announce?.Invoke();
        }
        else
        {
            _dialler.PauseRetries(now);
            FailWhatWaits(ending, ended?.Outgoing ?? _loopback?.Outgoing, isReplaced, announce);
        }
    }

    private void Announce(Ending ending)
    {
        WireException? cause = ending.IsOrderly ? null : ending.Error;
        _host.LastPeerError = cause;
        _liveness.Set(cause is null ? Liveness.Unknown : Liveness.Dead, cause);
    }

    /// <summary>
    /// Bytes that have left are never sent in another association, where the peer could not tell them from new ones.
    /// But messages that were held back, for an idle close or for the handshake's end, have not been tried at all.
    /// </summary>
    private bool CarriesOver(Association ended, Ending ending)
    {
        bool wereHeldBack = ended.AwaitsAnswer || ending.Close == CloseReason.Idle;
        bool nothingWaits = !Outbox.HasMessages && !Outbox.HasRequests;
        return ending.IsOrderly && !ended.Outgoing.HasOutstanding && (wereHeldBack || nothingWaits);
    }

    private void Release(Association ended, Ending ending)
    {
        if (ending.Close is { } reason)
        {
            ended.Datagrams.SendClose(reason);
        }

        Paths.OnAssociationEnded(ended.Datagrams.Path);
        Route = SourceRoute.None;
        _holder.Clear();
        _handshakes.ForgetHalfOpen(ended.Id);
        if (ended.IsConfirmed && ended.Remote.Has(Features.EarlyData))
        {
            _handshakes.Responder.Ended.Add(ended.Id, Address.Id, HandshakeJudge.AgeOf(ended));
        }

        _holder.CloseChannels(ended.Channels, ending.Error);
        _holder.HoldUntilRead(ended.Release(), Listener);
    }

    private void FailWhatWaits(Ending ending, OutgoingStreams? sent, bool isReplaced, Action? announce = null)
    {
        long MayHaveArrivedUpTo(int place) => sent is null || ending.IsFinalFor(place) ? 0 : sent.SentUpTo(place);

        // Waiting senders go on to a peer that has restarted, and fail by themselves when this node stops.
        bool withSenders = !isReplaced && !_context.HasStopped;
        Action? failCalls = isReplaced ? null : () => _needs.Calls?.FailAll(ending.Error);
        Outbox.HandBackAll(ending.Error, MayHaveArrivedUpTo, withSenders, announce, failCalls);
        _needs.Discovery?.Fail(ending.Error);
    }

    private void SetActive(bool isActive)
    {
        if (isActive != _isActive || IsNameless)
        {
            _isActive = isActive;
            _host.SetActive(this, isActive);
        }
    }
}
