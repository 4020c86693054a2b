using Wire.Diagnostics;
using Wire.Platform;
using Wire.Queues;
using Wire.Selector;
using Wire.Sockets;

namespace Wire;

/// <summary>
/// One thread that owns the protocol state and the sockets of its nodes. Each node has its own by default;
/// give one to several nodes through <see cref="WireOptions.Selector"/> to share the thread and a socket cap.
/// </summary>
public sealed class SelectorManager : IDisposable, IAsyncDisposable, IEventLoop
{
    private readonly Lock _gate = new();
    private readonly Queue<LoopTask> _inbox = new();
    private readonly List<LocalNode> _nodes = [];
    private readonly Queue<LoopTask> _ready = new();
    private readonly List<IFlushable> _unflushed = [];
    private readonly LoopClock _clock;
    private bool _mayBeAsleep = true;
    private bool _isInTurn;
    private bool _closed;
    private bool _ended;

    /// <summary>Starts the thread.</summary>
    /// <param name="maxOpenSockets">A cap on the TCP sockets of all its nodes together, on top of their own caps.</param>
    /// <exception cref="ArgumentOutOfRangeException"><paramref name="maxOpenSockets"/> is negative.</exception>
    public SelectorManager(int maxOpenSockets = 1024)
        : this(maxOpenSockets >= 0 ? Platforms.Create() : throw NegativeCap(maxOpenSockets), maxOpenSockets)
    {
    }

    internal SelectorManager(IPlatform platform, int maxOpenSockets)
    {
        Platform = platform;
        _clock = new LoopClock(platform);
        SocketCap = new SocketCap(this, maxOpenSockets);
        platform.Start(this);
    }

    /// <summary>The TCP sockets of all its nodes, counting those that connect or drain.</summary>
    public int OpenSockets => SocketCap.Used;

    bool IEventLoop.HasEnded => _ended;

    internal IPlatform Platform { get; }

    internal SocketCap SocketCap { get; }

    internal TimerHeap Timers { get; } = new();

    internal BufferPool Buffers { get; } = new();

    internal long Now => _clock.Now;

    /// <summary>True inside <see cref="WireOptions.InlineReceiver"/> and <see cref="WireOptions.Admit"/>.</summary>
    internal bool IsInTurn => Platform.IsLoopThread && _isInTurn;

    /// <summary>Stops the nodes that still run on it, as <see cref="WireNode.Dispose"/> does, and then the thread. Never throws.</summary>
    public void Dispose() => Array.ForEach(StopNodes(), node => node.WaitUntilStopped());

    /// <inheritdoc cref="Dispose"/>
    public async ValueTask DisposeAsync()
    {
        // All the waits begin here, where each can tell whether a handler is the caller.
        foreach (Task stopped in Array.ConvertAll(StopNodes(), node => node.WhenStoppedAsync()))
        {
            await stopped.ConfigureAwait(false);
        }
    }

    void IEventLoop.BeginTurn()
    {
        _isInTurn = true;
        Volatile.Write(ref _mayBeAsleep, false);
        WireMetrics.RecordLoopLag(_clock.Tick());
    }

    long IEventLoop.EndTurn()
    {
        TakeInbox();
        _clock.Tick();
        while (Timers.TakeDue(Now) is { } due)
        {
            Schedule(due);
        }

        // What these tasks schedule waits for the next turn, so that the sockets are read in between.
        for (int count = _ready.Count; count > 0; count--)
        {
            RunTask(_ready.Dequeue());
        }

        foreach (IFlushable socket in _unflushed)
        {
            socket.Flush();
        }

        _unflushed.Clear();
        _isInTurn = false;
        SynchronizationContext.SetSynchronizationContext(null);
        lock (_gate)
        {
            _ended = _closed && _nodes.Count == 0 && _ready.Count == 0;
            _mayBeAsleep = _ready.Count == 0 && _inbox.Count == 0;
            return _clock.SleepUntil(_mayBeAsleep ? Timers.Earliest : Now);
        }
    }

    internal void Schedule(LoopTask task)
    {
        if (!task.IsScheduled)
        {
            task.IsScheduled = true;
            _ready.Enqueue(task);
        }
    }

    internal void Post(LoopTask task)
    {
        lock (_gate)
        {
            if (_ended)
            {
                return;
            }

            _inbox.Enqueue(task);
            if (!_mayBeAsleep)
            {
                return;
            }

            _mayBeAsleep = false;
        }

        Platform.Wake();
    }

    internal void FlushAtEndOfTurn(IFlushable socket)
    {
        // Sends come in runs from one socket, and a second flush is harmless.
        if (_unflushed.Count == 0 || _unflushed[^1] != socket)
        {
            _unflushed.Add(socket);
        }
    }

    internal void FlushNow(IFlushable socket)
    {
        _unflushed.RemoveAll(other => other == socket);
        socket.Flush();
    }

    internal bool TryAdd(LocalNode node)
    {
        lock (_gate)
        {
            if (!_closed)
            {
                _nodes.Add(node);
            }

            return !_closed;
        }
    }

    internal void Remove(LocalNode node)
    {
        lock (_gate)
        {
            _nodes.Remove(node);
        }
    }

    /// <summary>Takes no more nodes, and lets the thread end once the last has stopped.</summary>
    internal LocalNode[] StopNodes()
    {
        LocalNode[] nodes;
        lock (_gate)
        {
            _closed = true;
            nodes = [.. _nodes];
        }

        Array.ForEach(nodes, node => node.BeginStop());
        Platform.Wake();
        return nodes;
    }

    private static ArgumentOutOfRangeException NegativeCap(int maxOpenSockets) =>
        new(nameof(maxOpenSockets), maxOpenSockets, "The cap must be 0 (UDP only) or more.");

    private static void Contain(LoopTask task, Exception exception)
    {
        try
        {
            task.OnFault(exception);
        }
        catch (Exception)
        {
            // The first fault is logged. A second one, in cleaning up, must not take the process down.
        }
    }

    private void TakeInbox()
    {
        lock (_gate)
        {
            while (_inbox.TryDequeue(out LoopTask? task))
            {
                task.LeaveInbox();
                Schedule(task);
            }
        }
    }

    private void RunTask(LoopTask task)
    {
        task.IsScheduled = false;
        try
        {
            Timers.Set(task, task.Run(Now));
        }
        catch (Exception exception)
        {
            // The pause keeps a fault that repeats from spinning the loop.
            Timers.Set(task, Now + (100 * Time.Millisecond));
            Contain(task, exception);
        }

        _clock.Tick();
    }
}
