using Wire.Selector;

namespace Wire.Streams;

/// <summary>The messages to one service of one peer.</summary>
internal sealed class ServiceQueue(NodeContext context, LoopTask reader, ServiceQueues owner, string name, int place)
    : SendQueue(context, reader)
{
    private int _isSignalled;

    public string Name => name;

    /// <summary>Its index among the outbox's queues.</summary>
    public int Place => place;

    /// <summary>It is in <see cref="ServiceQueues.Busy"/>.</summary>
    public bool IsBusy { get; set; }

    public void ClearSignal() => Interlocked.Exchange(ref _isSignalled, 0);

    public bool TrySetSignal() => Interlocked.Exchange(ref _isSignalled, 1) == 0;

    protected override void Signal()
    {
        // A full fence, so that a run which clears the flag later sees the message.
        if (Interlocked.CompareExchange(ref _isSignalled, 1, 1) == 0)
        {
            owner.OnSignal(this);
        }

        base.Signal();
    }
}

/// <summary>One peer's service queues. The loop looks only at those that hold messages.</summary>
internal sealed class ServiceQueues
{
    private readonly Lock _gate = new();

    // Each queue is in each of these once at most.
    private readonly List<ServiceQueue> _signalled = [];
    private readonly List<ServiceQueue> _busy = [];

    /// <summary>Needs the outbox's lock.</summary>
    public Dictionary<string, ServiceQueue> ByName { get; } = [];

    /// <summary>Those that hold messages, as of <see cref="Refresh"/>.</summary>
    public List<ServiceQueue> Busy => _busy;

    /// <summary>Any thread. Under the lock, so that a drain finds every queue whose flag is set.</summary>
    public void OnSignal(ServiceQueue queue)
    {
        lock (_gate)
        {
            if (queue.TrySetSignal())
            {
                _signalled.Add(queue);
            }
        }
    }

    public void Refresh()
    {
        lock (_gate)
        {
            foreach (ServiceQueue queue in _signalled)
            {
                queue.ClearSignal();
                if (!queue.IsBusy)
                {
                    _busy.Add(queue);
                    queue.IsBusy = true;
                }
            }

            _signalled.Clear();
        }

        _busy.RemoveAll(static queue =>
        {
            queue.Refresh();
            queue.IsBusy = queue.VisibleEnd > queue.Messages.Start;
            return !queue.IsBusy;
        });
    }
}
