namespace Wire.Hosting.Handlers;

/// <summary>Counts work in progress, so that a stop can wait for a moment with none. Any thread.</summary>
internal sealed class RunningCount
{
    private readonly object _gate = new();
    private TaskCompletionSource? _idle;
    private int _count;

    public int Count => Volatile.Read(ref _count);

    public void Enter() => Interlocked.Increment(ref _count);

    public void Exit()
    {
        if (Interlocked.Decrement(ref _count) == 0 && TakeWaiter() is { } idle)
        {
            // Under a simulation's context, the host's own awaits would go on in the thread pool.
            NoContext.Run(idle.SetResult);
        }
    }

    public Task WhenIdle()
    {
        lock (_gate)
        {
            return Count == 0 ? Task.CompletedTask : (_idle ??= new TaskCompletionSource()).Task;
        }
    }

    private TaskCompletionSource? TakeWaiter()
    {
        lock (_gate)
        {
            return Count == 0 ? Interlocked.Exchange(ref _idle, null) : null;
        }
    }
}
