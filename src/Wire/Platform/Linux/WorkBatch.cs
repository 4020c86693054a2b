namespace Wire.Platform.Linux;

/// <summary>
/// Offloaded work that one thread of the pool runs in order. What that work offloads joins it, and its wakes of the
/// loop wait for its end. Once it is broken up, it takes nothing more and holds nothing back.
/// </summary>
internal sealed class WorkBatch(IPlatform platform) : IThreadPoolWorkItem
{
    [ThreadStatic]
    private static WorkBatch? _current;

    private readonly Lock _gate = new();
    private readonly Queue<IThreadPoolWorkItem> _work = new();
    private volatile bool _isRunning;
    private bool _isBrokenUp;
    private bool _holdsWake;

    /// <summary>True from when it is given to the pool.</summary>
    public bool IsRunning => _isRunning;

    private IPlatform Platform => platform;

    /// <summary>The batch of this platform that the calling thread is in.</summary>
    public static WorkBatch? CurrentOf(IPlatform platform) => _current?.Platform == platform ? _current : null;

    /// <summary>Adds work, and returns whether that has started the batch.</summary>
    public bool Run(List<IThreadPoolWorkItem> work)
    {
        lock (_gate)
        {
            foreach (IThreadPoolWorkItem item in work)
            {
                _work.Enqueue(item);
            }

            if (_isRunning)
            {
                return false;
            }

            _isRunning = true;
        }

        ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        return true;
    }

    /// <summary>For the batch's own thread.</summary>
    public bool TryAdd(IThreadPoolWorkItem work)
    {
        lock (_gate)
        {
            if (!_isBrokenUp)
            {
                _work.Enqueue(work);
            }

            return !_isBrokenUp;
        }
    }

    /// <summary>For the batch's own thread.</summary>
    public bool TryHoldWake()
    {
        lock (_gate)
        {
            return _holdsWake = !_isBrokenUp;
        }
    }

    /// <summary>Gives the pool what has not started, item by item, and lets a wake that was held go.</summary>
    public void BreakUp()
    {
        bool wakes;
        lock (_gate)
        {
            _isBrokenUp = true;
            (wakes, _holdsWake) = (_holdsWake, false);
            while (_work.TryDequeue(out IThreadPoolWorkItem? work))
            {
                ThreadPool.UnsafeQueueUserWorkItem(work, preferLocal: false);
            }
        }

        if (wakes)
        {
            platform.Wake();
        }
    }

    void IThreadPoolWorkItem.Execute()
    {
        ExecutionContext clean = ExecutionContext.Capture()!;
        bool wakes;
        _current = this;
        while (Take(out wakes) is { } work)
        {
            work.Execute();

            // As the pool does between its own items.
            ExecutionContext.Restore(clean);
            SynchronizationContext.SetSynchronizationContext(null);
        }

        _current = null;
        if (wakes)
        {
            platform.Wake();
        }
    }

    private IThreadPoolWorkItem? Take(out bool wakes)
    {
        lock (_gate)
        {
            wakes = false;
            if (!_work.TryDequeue(out IThreadPoolWorkItem? work))
            {
                _isRunning = false;
                (wakes, _holdsWake) = (_holdsWake, false);
            }

            return work;
        }
    }
}
