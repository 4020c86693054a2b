using Wire.Associations;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Sockets;
using Wire.Streams;

namespace Wire.Peers;

/// <summary>The calls on a handle that wait for the loop to bring something about.</summary>
internal sealed class PendingCalls
{
    private readonly Lock _gate = new();
    private readonly NodeContext _context;
    private readonly LoopTask _task;
    private long _connectingSince = Time.Never;
    private long _socketWantedSince = Time.Never;
    private long _closeBy = Time.Never;

    // The unfinished handshake in which a connect learnt the peer's id.
    private FoundNode? _discovered;

    // Apart from the waiters, since a close goes on when its caller stops waiting.
    private volatile bool _isClosing;

    public PendingCalls(NodeContext context, LoopTask task)
    {
        (_context, _task) = (context, task);
        Pings = new WaiterList<TimeSpan>(context.Platform, _gate);
        Connects = new WaiterList<bool>(context.Platform, _gate);
        Opens = new WaiterList<bool>(context.Platform, _gate);
        Disconnects = new WaiterList<bool>(context.Platform, _gate);
        Closes = new WaiterList<bool>(context.Platform, _gate);
    }

    public WaiterList<TimeSpan> Pings { get; }

    public WaiterList<bool> Connects { get; }

    public WaiterList<bool> Opens { get; }

    public WaiterList<bool> Disconnects { get; }

    public WaiterList<bool> Closes { get; }

    public bool IsClosing => _isClosing;

    public bool NeedsPeer => !Pings.IsEmpty || !Connects.IsEmpty || !Opens.IsEmpty;

    /// <summary>A disconnect that has begun goes first.</summary>
    public bool WantsSocket => !Opens.IsEmpty && Disconnects.IsEmpty;

    /// <summary>Any thread.</summary>
    public Task<T> Add<T>(WaiterList<T> list, CancellationToken cancellationToken)
    {
        Task<T> task;
        lock (_gate)
        {
            _context.ThrowIfStopping();
            task = list.Add(new Waiter<T>(), cancellationToken);
        }

        _task.Post();
        return task;
    }

    /// <summary>Any thread.</summary>
    public Task AddConnect(FoundNode? discovered, CancellationToken cancellationToken)
    {
        lock (_gate)
        {
            Task task = Add(Connects, cancellationToken);
            _discovered = discovered ?? _discovered;
            return task;
        }
    }

    /// <summary>Gives out a connect's unfinished handshake once, unless the peer may have forgotten it.</summary>
    public FoundNode? TakeDiscovered(long now)
    {
        lock (_gate)
        {
            FoundNode? found = _discovered;
            _discovered = null;
            return now < found?.ReceivedAt + _context.Settings.PollInterval ? found : null;
        }
    }

    /// <summary>Any thread.</summary>
    public Task AddClose(CancellationToken cancellationToken)
    {
        lock (_gate)
        {
            Task task = Add(Closes, cancellationToken);
            _isClosing = true;
            _task.Post();
            return task;
        }
    }

    /// <summary>Calls <paramref name="close"/> once the outbox has drained, or has had its time to.</summary>
    public void CloseWhenDrained(Outbox outbox, Action<long> close, long now)
    {
        // Under the lock, so that a later call cannot be answered by this close, which knows nothing of its messages.
        lock (_gate)
        {
            _closeBy = Math.Min(_closeBy, now + _context.Settings.Linger);
            if (now >= _closeBy || outbox.IsDrained)
            {
                (_isClosing, _closeBy) = (false, Time.Never);
                close(now);
                Closes.SucceedAll(true);
            }
        }
    }

    /// <summary>Completes the connects, opens and disconnects that are done, and returns when to look again.</summary>
    public long Run(Association? association, PeerLiveness liveness, PeerSocket? socket, long now)
    {
        ConfirmConnects(association, liveness, now);
        if (!Opens.IsEmpty && socket is { State: WireState.UsingTcp })
        {
            Opens.SucceedAll(true);
        }

        if (!Disconnects.IsEmpty)
        {
            socket?.Disconnect(now);
            if (socket is null or { State: WireState.UsingUdp })
            {
                Disconnects.SucceedAll(true);
            }
        }

        return Math.Min(_closeBy, ExpireOpens(association, now));
    }

    public void FailAll(WireException error)
    {
        Pings.FailAll(error);
        Connects.FailAll(error);
        Opens.FailAll(error);
        Disconnects.SucceedAll(true);
    }

    /// <summary>
    /// An association may have outlived the peer's run, so a connect waits until the peer is heard again.
    /// </summary>
    private void ConfirmConnects(Association? association, PeerLiveness liveness, long now)
    {
        if (!Connects.IsEmpty && association is not null && liveness.HeardAt > _connectingSince)
        {
            Connects.SucceedAll(true);
        }

        // With an association there is no use for it.
        if (association is not null && _discovered is not null)
        {
            TakeDiscovered(now);
        }

        _connectingSince = Connects.IsEmpty ? Time.Never : Math.Min(_connectingSince, now);
        if (_connectingSince < Time.Never)
        {
            liveness.Check(now);
        }
    }

    private long ExpireOpens(Association? association, long now)
    {
        if (association is null || !WantsSocket)
        {
            return _socketWantedSince = Time.Never;
        }

        _socketWantedSince = Math.Min(_socketWantedSince, now);
        long deadline = _socketWantedSince + _context.Settings.DeadAfter;
        bool takesNone = !association.Remote.Has(Features.AcceptsSockets);
        if (!takesNone && now < deadline)
        {
            return deadline;
        }

        Opens.FailAll(Errors.NoSocket(association.Owner.Address, takesNone));
        return _socketWantedSince = Time.Never;
    }
}
