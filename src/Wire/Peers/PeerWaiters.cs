using Wire.Platform;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>The calls on a handle that wait for the loop to bring something about.</summary>
internal sealed class PeerWaiters
{
    private readonly Lock _gate = new();
    private readonly LocalNode _node;
    private readonly Peer _peer;
    private long _socketWantedSince = Time.Never;
    private long _closeBy = Time.Never;

    // Apart from the waiters, since a close goes on when its caller stops waiting.
    private volatile bool _isClosing;

    public PeerWaiters(LocalNode node, Peer peer)
    {
        (_node, _peer) = (node, peer);
        Pings = new WaiterList<TimeSpan>(node.Platform, _gate);
        Connects = new WaiterList<bool>(node.Platform, _gate);
        Opens = new WaiterList<bool>(node.Platform, _gate);
        Disconnects = new WaiterList<bool>(node.Platform, _gate);
        Closes = new WaiterList<bool>(node.Platform, _gate);
    }

    public WaiterList<TimeSpan> Pings { get; }

    public WaiterList<bool> Connects { get; }

    public WaiterList<bool> Opens { get; }

    public WaiterList<bool> Disconnects { get; }

    public WaiterList<bool> Closes { get; }

    /// <summary>Since when a connect has waited for a sign of the peer, or <see cref="Time.Never"/>.</summary>
    public long ConnectAskedAt { get; private set; } = Time.Never;

    public bool NeedsPeer => !Pings.IsEmpty || !Connects.IsEmpty || !Opens.IsEmpty;

    /// <summary>A disconnect that is under way goes first.</summary>
    public bool WantsSocket => !Opens.IsEmpty && Disconnects.IsEmpty && _peer.Association is not null;

    /// <summary>Any thread.</summary>
    public Task<T> Add<T>(WaiterList<T> list, CancellationToken cancellationToken)
    {
        Task<T> task;
        lock (_gate)
        {
            _node.ThrowIfStopping();
            task = list.Add(new Waiter<T>(), cancellationToken);
        }

        _peer.Post();
        return task;
    }

    /// <summary>Any thread.</summary>
    public Task AddClose(CancellationToken cancellationToken)
    {
        lock (_gate)
        {
            Task task = Add(Closes, cancellationToken);
            _isClosing = true;
            _peer.KeepAlive = false;
            return task;
        }
    }

    /// <summary>Completes the calls whose wish is met, and returns when the others time out.</summary>
    public long Run(long now)
    {
        if (_isClosing)
        {
            CloseWhenDrained(now);
        }

        ConfirmConnects(now);
        if (!Opens.IsEmpty && _peer.State == WireState.UsingTcp)
        {
            Opens.SucceedAll(true);
        }

        if (!Disconnects.IsEmpty)
        {
            _peer.Socket?.Disconnect(now);
            if (_peer.State == WireState.UsingUdp)
            {
                Disconnects.SucceedAll(true);
            }
        }

        _socketWantedSince = WantsSocket ? Math.Min(_socketWantedSince, now) : Time.Never;
        bool refused = WantsSocket && !_peer.Association!.Remote.Has(Features.AcceptsSockets);
        if (refused || now >= _socketWantedSince + _node.Settings.DeadAfter)
        {
            _socketWantedSince = Time.Never;
            Opens.FailAll(Errors.NoSocket(_peer.Address, refused));
        }

        return Math.Min(_closeBy, _socketWantedSince + _node.Settings.DeadAfter);
    }

    public void FailAll(WireException error)
    {
        Pings.FailAll(error);
        Connects.FailAll(error);
        Opens.FailAll(error);
        Disconnects.SucceedAll(true);
    }

    /// <summary>An association may have outlived the peer's run, so a connect waits until the peer is heard again.</summary>
    private void ConfirmConnects(long now)
    {
        if (!Connects.IsEmpty && _peer.Association is not null && _peer.Watch.HeardAt > ConnectAskedAt)
        {
            Connects.SucceedAll(true);
        }

        ConnectAskedAt = Connects.IsEmpty ? Time.Never : Math.Min(ConnectAskedAt, now);
        if (ConnectAskedAt < Time.Never)
        {
            _peer.Watch.Check(now);
        }
    }

    private void CloseWhenDrained(long now)
    {
        // Under the lock, so that a later call cannot be answered by this close, which knows nothing of its messages.
        lock (_gate)
        {
            _closeBy = Math.Min(_closeBy, now + _node.Settings.Linger);
            if (now >= _closeBy || _peer.Outbox.IsDrained)
            {
                (_isClosing, _closeBy) = (false, Time.Never);
                _peer.Close(now);
                Closes.SucceedAll(true);
            }
        }
    }
}
