using Wire.Platform;

namespace Wire.Selector;

/// <summary>
/// A task that is completed off the loop, whoever decides its outcome, so that no continuation runs on the loop.
/// </summary>
internal class Waiter<T> : TaskCompletionSource<T>, IThreadPoolWorkItem
{
    private T? _result;
    private Exception? _error;

    public Waiter() => Node = new LinkedListNode<Waiter<T>>(this);

    public LinkedListNode<Waiter<T>> Node { get; }

    public CancellationTokenRegistration Registration { get; set; }

    public void Succeed(IPlatform platform, T result)
    {
        _result = result;
        platform.Offload(this);
    }

    public void Fail(IPlatform platform, Exception error)
    {
        _error = error;
        platform.Offload(this);
    }

    /// <summary>Called under the list's lock, after a cancellation has taken the waiter off it.</summary>
    public virtual void OnCancelled()
    {
    }

    public virtual void Execute()
    {
        Registration.Unregister();
        _ = _error switch
        {
            null => TrySetResult(_result!),
            OperationCanceledException cancelled => TrySetCanceled(cancelled.CancellationToken),
            _ => TrySetException(_error),
        };
    }
}
