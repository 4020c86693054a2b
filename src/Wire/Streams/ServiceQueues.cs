using System.Collections.Concurrent;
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

    protected override void Signal()
    {
        if (Interlocked.Exchange(ref _isSignalled, 1) == 0)
        {
            owner.OnSignal(this);
        }

        base.Signal();
    }
}

/// <summary>One peer's service queues. The loop looks only at those that hold messages.</summary>
internal sealed class ServiceQueues
{
    // Each queue is in each of these once at most.
    private readonly ConcurrentQueue<ServiceQueue> _signalled = new();
    private readonly List<ServiceQueue> _busy = [];

    /// <summary>Needs the outbox's lock.</summary>
    public Dictionary<string, ServiceQueue> ByName { get; } = [];

    /// <summary>Those that hold messages, as of <see cref="Refresh"/>.</summary>
    public List<ServiceQueue> Busy => _busy;

    /// <summary>Any thread.</summary>
    public void OnSignal(ServiceQueue queue) => _signalled.Enqueue(queue);

    public void Refresh()
    {
        for (int count = _signalled.Count; count > 0 && _signalled.TryDequeue(out ServiceQueue? queue); count--)
        {
            queue.ClearSignal();
            if (!queue.IsBusy)
            {
                _busy.Add(queue);
                queue.IsBusy = true;
            }
        }

        _busy.RemoveAll(static queue =>
        {
            queue.Refresh();
            queue.IsBusy = queue.VisibleEnd > queue.Messages.Start;
            return !queue.IsBusy;
        });
    }
}
