using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;

namespace Wire.Selector;

/// <summary>
/// One thread's tasks and timers. In each turn the platform reports the ready sockets, and then every task that is
/// scheduled or due runs once.
/// </summary>
internal sealed class EventLoop : IEventLoop
{
    private readonly Lock _gate = new();
    private readonly Queue<LoopTask> _inbox = new();
    private readonly Queue<LoopTask> _ready = new();
    private readonly List<IFlushable> _unflushed = [];
    private readonly LoopClock _clock;
    private bool _mayBeAsleep = true;
    private bool _isInTurn;
    private bool _isEnding;

    /// <summary>Starts the loop.</summary>
    public EventLoop(IPlatform platform)
    {
        Platform = platform;
        _clock = new LoopClock(platform);
        platform.Start(this);
    }

    public bool HasEnded { get; private set; }

    public IPlatform Platform { get; }

    public TimerHeap Timers { get; } = new();

    public BufferPool Buffers { get; } = new();

    public long Now => _clock.Now;

    /// <summary>True inside the callbacks that run on the loop. Any thread.</summary>
    public bool IsInTurn => Platform.IsLoopThread && _isInTurn;

    public void Schedule(LoopTask task)
    {
        if (!task.IsScheduled)
        {
            task.IsScheduled = true;
            _ready.Enqueue(task);
        }
    }

    /// <summary>Any thread.</summary>
    public void Post(LoopTask task)
    {
        lock (_gate)
        {
            if (HasEnded)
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

    public void FlushAtEndOfTurn(IFlushable socket)
    {
        // Sends come in runs from one socket, and a second flush is harmless.
        if (_unflushed.Count == 0 || _unflushed[^1] != socket)
        {
            _unflushed.Add(socket);
        }
    }

    public void FlushNow(IFlushable socket)
    {
        _unflushed.RemoveAll(other => other == socket);
        socket.Flush();
    }

    /// <summary>Ends the loop after the first turn that leaves no task scheduled. Any thread.</summary>
    public void EndWhenIdle()
    {
        lock (_gate)
        {
            _isEnding = true;
        }
    }

    void IEventLoop.BeginTurn()
    {
        _isInTurn = true;
        Volatile.Write(ref _mayBeAsleep, false);
        Histograms.RecordLoopLag(_clock.Tick());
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
            HasEnded = _isEnding && _ready.Count == 0;
            _mayBeAsleep = _ready.Count == 0 && _inbox.Count == 0;
            return _clock.SleepUntil(_mayBeAsleep ? Timers.Earliest : Now);
        }
    }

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
