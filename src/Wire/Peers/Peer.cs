using System.Runtime.CompilerServices;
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
/// The loop's side of a <see cref="WireNodeHandle"/>. It lasts while associations come and go: it runs its parts
/// in order, and decides what the end of an association means for the queues.
/// </summary>
internal sealed class Peer : LoopTask
{
    private readonly LocalNode _node;
    private volatile Loopback? _loopback;
    private RequestTable? _requests;
    private PeerWaiters? _waiters;
    private TwinDetector? _twins;
    private volatile bool _keepAlive;
    private volatile bool _isWatchedAnew;
    private bool _isActive;

    public Peer(LocalNode node, NodeAddress address, bool isTrusted, StrongBox<WireException?>? unreportedFailure = null)
        : base(node.Selector)
    {
        _node = node;
        Endpoints = new PeerEndpoints(address, isTrusted, node.Local);
        Counters = new TrafficCounters(node.Counters.Traffic);
        Outbox = new Outbox(node, this, unreportedFailure ?? new());
        Delivery = new Delivery(node, this);
        Pinger = new Pinger(node, this);
        Watch = new PeerWatch(node, this);
        Dialler = new Dialler(node, this);
        Demand = new SocketDemand(node, this);
        Handle = new WireNodeHandle(node, this);
        _loopback = address == node.Address ? new Loopback(node, this) : null;
    }

    public WireNodeHandle Handle { get; }

    public PeerEndpoints Endpoints { get; }

    public NodeAddress Address => Endpoints.Address;

    public NodeId Id => Address.Id;

    public bool IsSelf => _loopback is not null;

    public bool IsRemoteNode => !IsSelf && Discovery is null && Endpoints.HasAddress;

    /// <summary>Set from any thread.</summary>
    public PeerName? Name { get; set; }

    public TrafficCounters Counters { get; }

    public Outbox Outbox { get; }

    public Delivery Delivery { get; }

    public Pinger Pinger { get; }

    public PeerWatch Watch { get; }

    public Dialler Dialler { get; }

    public SocketDemand Demand { get; }

    public RequestTable? Requests => _requests;

    public PeerWaiters? Waiters => _waiters;

    /// <summary>Set for a nameless peer, whose id is yet to be learnt.</summary>
    public Discovery? Discovery { get; init; }

    public Dial? Dial => Dialler.Dial;

    public Association? Association { get; private set; }

    public PeerSocket? Socket { get; private set; }

    public RelayManager.Allowance? RelayAllowance { get; set; }

    public Liveness Liveness => IsSelf ? Liveness.Alive : Watch.Liveness;

    public WireState State => Socket?.State ?? WireState.UsingUdp;

    public SourceRoute Route { get; private set; } = SourceRoute.Direct;

    public bool KeepAlive
    {
        get => _keepAlive;
        set
        {
            if (value && !_keepAlive && Liveness == Liveness.Dead)
            {
                _isWatchedAnew = true;
            }

            _keepAlive = value;
            Post();
        }
    }

    /// <summary>It has an association, or this node wants one.</summary>
    public bool IsKnownToLoop => Association is not null || Dial is { Purpose: not DialPurpose.Introduction };

    /// <summary>Its associations that have ended and whose messages are unread.</summary>
    public int Lingering { get; set; }

    /// <summary>How many other peers' datagrams go through this one.</summary>
    public int RoutesThrough { get; set; }

    /// <summary>There is a reason to keep the association.</summary>
    public bool IsInUse => KeepAlive || HasWork || HasRequests || (RoutesThrough > 0 && Association is not null);

    public bool IsWaitingForUdp => (IsExpecting && Association?.Socket is null) || _waiters is { Pings.IsEmpty: false };

    /// <summary>When UDP's silence will call for a socket, or <see cref="Time.Never"/>.</summary>
    public long NeedsAnotherPathAt
    {
        get
        {
            if (Dial is { Purpose: DialPurpose.Probe } probe)
            {
                return Demand.TriesSince(probe.StartedAt) < Endpoints.ConnectsPerProbe ? probe.QuietAt : Time.Never;
            }

            long quietAt = Association?.Datagrams.QuietAt ?? Dial?.QuietAt ?? Time.Never;
            return IsExpecting ? Math.Max(quietAt, Dialler.UdpIsPresumedUntil) : Time.Never;
        }
    }

    public bool HasRequests => _requests is { IsEmpty: false };

    public bool HasWork => !Outbox.IsEmpty || _waiters is { NeedsPeer: true } || Discovery is { IsWaiting: true };

    /// <summary>Something waits for an answer from the peer.</summary>
    public bool IsExpecting => HasWork || Watch.IsAsked || (Association?.IsExpecting ?? Dial is { Purpose: DialPurpose.Own });

    /// <summary>Any thread.</summary>
    public RequestTable EnsureRequests() => _requests ?? Interlocked.CompareExchange(ref _requests, new(_node, this), null) ?? _requests;

    /// <summary>Any thread.</summary>
    public PeerWaiters EnsureWaiters() => _waiters ?? Interlocked.CompareExchange(ref _waiters, new(_node, this), null) ?? _waiters;

    public PeerSocket EnsureSocket() => Socket ??= new PeerSocket(_node, this);

    public void OnStateChanged(WireState previous, WireState current)
    {
        _node.Events.OnStateChanged(Handle, previous, current);
        Schedule();
    }

    /// <summary>Hands back one message that is above the peer's limit.</summary>
    public void Refuse(int stream, in MessageHeader header, int limit)
    {
        WireException error = Errors.TooLargeForPeer(Address, header.Length, limit);
        if (header.Kind == MessageKind.Request)
        {
            _requests!.Fail(header.RequestId, error.Copy());
        }

        Outbox.HandBackRefused(stream, header, limit, error);
        Schedule();
    }

    /// <summary>Begins an association, in place of any that there is.</summary>
    public void Establish(Handshake handshake, long now)
    {
        Dialler.Stop();
        if (Association is { } old)
        {
            _twins ??= new TwinDetector(_node);
            WireException error = _twins.OnReplaced(Address, old.Remote.Epoch, handshake.Remote.Epoch, now);
            End(old.Ending ?? new Ending(error, IsOrderly: true), now, isReplaced: true);
            if (error.Error == WireError.PeerRestarted)
            {
                Watch.Set(Liveness.Unknown, error);
            }
        }

        _node.LastPeerError = null;
        Dialler.ResetRetries();
        Endpoints.OnHandshake(handshake);
        Association = new Association(_node, this, handshake, now);
        _node.Peers.Add(Association);
        SetActive(true);
        Watch.Reset();
        Watch.OnHeard(now);
        _node.Log.Associated(Address, handshake.Route);
    }

    /// <summary>Ends the association or the dial, and fails what waited for it.</summary>
    public void End(Ending ending, long now, bool isReplaced = false)
    {
        Association? ended = Association;
        bool isOwnWish = ending.Error.Error is WireError.Stopped or WireError.Closed;
        bool wasIntroduction = ended is null && Dial is { Purpose: DialPurpose.Introduction } && !_node.HasStopped && !isOwnWish;
        bool carriesOver = ended is not null && CarriesOver(ended, ending);
        Dialler.Stop();
        Socket?.OnAssociationEnding(ending.Farewell, keepTunnel: isReplaced, now);
        if (ended is not null)
        {
            Release(ended, ending.Farewell);
        }

        Watch.Reset();
        Pinger.Forget();

        // A dial to an address that another node named says nothing about this node's own business with the peer.
        if (wasIntroduction)
        {
            return;
        }

        if (!isReplaced && !isOwnWish)
        {
            _node.LastPeerError = ending.IsOrderly ? null : ending.Error;
            Watch.Set(ending.IsOrderly ? Liveness.Unknown : Liveness.Dead, ending.IsOrderly ? null : ending.Error);
        }

        if (!carriesOver)
        {
            Dialler.OnGivenUp(now);

            // Waiting senders go on to a peer that has restarted, and fail by themselves when this node stops.
            long[]? sentUpTo = ending.HasFinalStatus ? null : (ended?.Outgoing ?? _loopback?.Outgoing)?.SentUpTo();
            Outbox.HandBackAll(ending.Error, sentUpTo ?? new long[Streams.Count], withSenders: !isReplaced && !_node.HasStopped);
            _requests?.FailAll(ending.Error);
            Discovery?.Fail(ending.Error);
            (isReplaced ? null : _waiters)?.FailAll(ending.Error);
        }
    }

    /// <summary>Ends the association at the application's wish.</summary>
    public void Close(long now)
    {
        _node.LastPeerError = Association is null ? _node.LastPeerError : null;
        End(new Ending(Errors.Closed(Address), CloseReason.Closed), now);
        if (Liveness != Liveness.Dead)
        {
            Watch.Set(Liveness.Unknown);
        }
    }

    /// <summary>Tells the peer, and fails all that is left.</summary>
    public void Stop(long now)
    {
        End(Association?.Ending is { IsOrderly: false } ending ? ending : new Ending(Errors.Stopped(), CloseReason.Leaving), now);
        _waiters?.Closes.SucceedAll(true);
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
            _waiters?.Pings.SucceedAll(TimeSpan.Zero);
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
        if (_loopback is { } broken)
        {
            _loopback = new Loopback(_node, this);
            broken.Release();
        }
    }

    private long RunRemote(long now)
    {
        if (Association?.Ending is { } ending)
        {
            End(ending, now);
        }

        if (_isWatchedAnew)
        {
            // The application has taken a dead peer up again, and must hear if it is still dead.
            _isWatchedAnew = false;
            Dialler.ResetRetries();
            Watch.Set(Liveness == Liveness.Dead ? Liveness.Unknown : Liveness);
        }

        long deadline = Time.Never;
        if (_waiters is { } waiters)
        {
            deadline = Math.Min(waiters.Run(now), Pinger.Run(waiters, now));
        }

        deadline = Math.Min(deadline, Association?.Prepare(now) ?? Time.Never);
        deadline = Math.Min(deadline, Watch.Run(now));
        deadline = Math.Min(deadline, Dialler.Run(now));
        deadline = Math.Min(deadline, Socket is { IsUnused: false } || now >= Demand.AskAt(now) ? EnsureSocket().Run(now) : Time.Never);
        deadline = Math.Min(deadline, Association?.Datagrams.Run(now) ?? Time.Never);
        PublishRoute();

        // The packets that just left may be the ones that go unanswered.
        return Socket is { IsUnused: false } ? deadline : Math.Min(deadline, Math.Max(Demand.AskAt(now), now));
    }

    private void PublishRoute()
    {
        Peer? relay = Association is { Socket: null } ? Association.Datagrams.Paths.Current?.Relay : null;
        if (relay is null ? Route != SourceRoute.Direct : Route.Relays is not [{ } shown] || shown != relay.Address)
        {
            Route = relay is null ? SourceRoute.Direct : new SourceRoute([relay.Address]);
        }
    }

    /// <summary>
    /// Bytes that have left are never sent in another association, where the peer could not tell them from new ones.
    /// But messages that were held back, for an idle close or for the handshake's end, have not been tried at all.
    /// </summary>
    private bool CarriesOver(Association ended, Ending ending) =>
        ending.IsOrderly && !ended.Outgoing.HasOutstanding
        && (ended.IsExpecting || ending.Farewell == CloseReason.Idle || (!Outbox.HasMessages && !HasRequests));

    private void Release(Association ended, CloseReason? farewell)
    {
        if (farewell is { } reason)
        {
            ended.Datagrams.SendFarewell(reason);
        }

        Endpoints.LastRelay = ended.Datagrams.Paths.Current?.Relay?.Id;
        (Association, Route) = (null, SourceRoute.Direct);
        _node.Peers.Remove(ended);
        _node.Handshakes.Responder.Forget(ended.Id);
        ended.Release();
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
