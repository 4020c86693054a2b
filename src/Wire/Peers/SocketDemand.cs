using Wire.Associations;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Sockets;

namespace Wire.Peers;

/// <summary>Decides when a handle opens a socket, and owns it.</summary>
internal sealed class SocketDemand(
    NodeContext context,
    SocketManager manager,
    AssociationHolder holder,
    PeerPaths paths,
    PeerLiveness liveness,
    PeerNeeds needs,
    Dialler dialler,
    IPeerListener listener,
    LoopTask task) : ISocketClient
{
    private const int FailuresWorthAWarning = 3;
    private const int ExcusedTriesPerEndpoint = 2;

    private SocketBackoff? _backoff;
    private long _triedAt = Time.LongAgo;
    private long _triedBeforeAt = Time.LongAgo;
    private short _connectsFailedInARow;
    private bool _warnedOfUdp;

    /// <summary>Null until one is first wanted, by either side.</summary>
    public PeerSocket? Socket { get; private set; }

    /// <summary>When the last socket that could still end the silence in time must be tried.</summary>
    public long LastTryAt
    {
        get
        {
            long timeNeeded = holder.Current?.Datagrams.QuietAfter ?? context.Settings.PollInterval;
            long lastTryAt = liveness.SilentSince + context.Settings.DeadAfter - timeNeeded;
            return liveness.IsSilent && _triedAt < lastTryAt ? lastTryAt : Time.Never;
        }
    }

    ISocketAssociation? ISocketClient.Association => holder.Current;

    private SocketBackoff Backoff => _backoff ??= new SocketBackoff(context.Settings, context.Platform);

    /// <summary>
    /// A seed that is reached through another relay cannot relay for this node until it has a socket.
    /// </summary>
    private bool IsRelayedRelay =>
        needs.IsSeed && holder.Current is { Datagrams.Path.Relay: not null, Carriers.MayBeLeg: true };

    private bool IsInUse => Socket is { IsUnused: false };

    public PeerSocket EnsureSocket() => Socket ??= new PeerSocket(context, manager, this, dialler, task);

    /// <summary>Runs the socket, if there is one or one is due, and returns when to run it again.</summary>
    public long Run(long now)
    {
        WarnIfUdpIsBlocked();
        return IsInUse || now >= ConnectAt(now) ? EnsureSocket().Run(now) : Time.Never;
    }

    /// <summary>When to run again for a socket that is not yet wanted.</summary>
    public long NextConnectAt(long now)
    {
        if (!IsInUse)
        {
            return Math.Max(ConnectAt(now), now);
        }

        return Socket!.IsWaitingForSlot && LastTryAt > now ? LastTryAt : Time.Never;
    }

    /// <summary>
    /// The peer might answer on a socket, but this node has no room for one yet. That holds for the first few tries
    /// and for the last, and no more, or many dead peers would keep each other alive.
    /// </summary>
    public bool IsHeldUpByCap(long now) =>
        Socket is { IsWaitingForSlot: true }
        && (now >= LastTryAt || _connectsFailedInARow < ExcusedTriesPerEndpoint * paths.SocketTargetCount);

    public long ConnectAt(long now)
    {
        // The connect can begin early, and is then done when the verdict comes and allows a greeting.
        Association? association = holder.Sending;
        if (context.Settings.MaxOpenSockets == 0 || association?.Remote.Has(Features.AcceptsSockets) == false)
        {
            return Time.Never;
        }

        // A socket is needed when UDP fails or a call demands one, and only wanted when it would be faster.
        // After a failure, the first is tried again much sooner than the second.
        long neededAt = association is not null && needs.Calls is { WantsSocket: true } ? now : UdpFailsAt();
        long wantedAt = association is { Carriers.WantsSocket: true } || IsRelayedRelay ? now : Time.Never;
        if (Math.Min(neededAt, wantedAt) == Time.Never || !paths.HasSocketTarget)
        {
            return Time.Never;
        }

        if (_backoff is null)
        {
            return Math.Min(neededAt, wantedAt);
        }

        neededAt = Math.Max(neededAt, Math.Min(_backoff.NeededAfter, LastTryAt));
        return Math.Min(neededAt, Math.Max(wantedAt, _backoff.WantedAfter));
    }

    Endpoint ISocketClient.TakeTarget(long now)
    {
        Endpoint target = paths.ForSocket(isLastTry: now >= LastTryAt);
        (_triedBeforeAt, _triedAt) = (_triedAt, now);
        return target;
    }

    void ISocketClient.OnOutcome(SocketOutcome outcome, long now)
    {
        switch (outcome)
        {
            case SocketOutcome.Answered:
                paths.OnSocketAnswered();
                break;
            case SocketOutcome.Opened:
                _connectsFailedInARow = 0;
                break;
            case SocketOutcome.Working:
                Backoff.Reset();
                break;
            case SocketOutcome.TurnedAway:
                _connectsFailedInARow = 0;
                Backoff.Reset();
                Backoff.BeginPause(now);
                break;
            case SocketOutcome.Interrupted:
                Backoff.BeginPause(now);
                break;
            default:
                OnFailed(outcome, now);
                break;
        }
    }

    void ISocketClient.OnStateChanged(WireState previous, WireState current)
    {
        listener.OnStateChanged(previous, current);
        task.Schedule();
    }

    /// <summary>When the lack of an answer by UDP calls for a socket, or <see cref="Time.Never"/>.</summary>
    private long UdpFailsAt()
    {
        if (dialler.Dial is { Purpose: DialPurpose.Probe } probe)
        {
            // One connect for where a socket last opened, and one for the other endpoints.
            long lastAllowedTry = paths.SocketTargetCount > 1 ? _triedBeforeAt : _triedAt;
            return lastAllowedTry < probe.StartedAt ? probe.QuietAt : Time.Never;
        }

        long quietAt = holder.Current?.Datagrams.QuietAt ?? dialler.Dial?.QuietAt ?? Time.Never;
        bool isAwaited = dialler.AwaitsAnswer || dialler.Dial is { Purpose: DialPurpose.Relay };
        return isAwaited ? Math.Max(quietAt, dialler.UdpIsPresumedUntil) : Time.Never;
    }

    private void OnFailed(SocketOutcome outcome, long now)
    {
        if (outcome != SocketOutcome.Lost && _connectsFailedInARow < short.MaxValue)
        {
            _connectsFailedInARow++;
        }

        if (outcome == SocketOutcome.Refused)
        {
            Backoff.OnRefused(paths.SocketTargetCount, now);
        }
        else
        {
            Backoff.OnFailed(now);
        }

        // Nobody expects TCP to pass a NAT.
        bool isSurprising = holder.Current is { Paths.BeganOnRelay: false } current && !current.Datagrams.IsQuiet(now);
        if (Backoff.Failures == FailuresWorthAWarning && isSurprising)
        {
            context.Log.TcpBlocked(paths.Address);
        }
    }

    private void WarnIfUdpIsBlocked()
    {
        if (_warnedOfUdp || Socket is not { State: WireState.UsingTcp } socket)
        {
            return;
        }

        // The peer is heard well after UDP has fallen quiet.
        long onlyTcpSince = Math.Max(socket.OpenedAt, holder.Current!.Datagrams.QuietAt);
        if (liveness.HeardAt >= onlyTcpSince + context.Settings.PollInterval)
        {
            _warnedOfUdp = true;
            context.Log.UdpBlocked(paths.Address);
        }
    }
}
