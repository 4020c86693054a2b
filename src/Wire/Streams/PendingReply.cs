using System.Runtime.ExceptionServices;
using System.Threading.Tasks.Sources;

namespace Wire.Streams;

/// <summary>
/// What a request's caller awaits, in a quarter of the memory of a task with its source. Like a task, and unlike the
/// usual source of a <see cref="ValueTask"/>, it can be blocked on and awaited more than once: programs written against
/// release 1 may do both. Whoever decides its outcome then offloads it, so no continuation runs on the loop.
/// </summary>
internal class PendingReply : IValueTaskSource<ReadOnlyMemory<byte>>, IThreadPoolWorkItem
{
    private static readonly Action<object?> CompleteTask = source => ((TaskCompletionSource)source!).SetResult();

    // One plain await. Anything more waits on a real task, which is then the state.
    private Action<object?>? _continuation;
    private object? _state;

    // The payload's array, or an exception.
    private volatile object? _outcome;
    private int _version;
    private volatile bool _isDone;

    public long Id { get; set; }

    /// <summary>A task would give its second waiter to the thread pool, which a simulation must not use.</summary>
    public bool IsSimulated { get; set; }

    public ValueTask<ReadOnlyMemory<byte>> Outcome => new(this, Token);

    private short Token => (short)Volatile.Read(ref _version);

    public void SetResult(byte[] payload) => _outcome = payload;

    public void SetException(Exception error) => _outcome = ExceptionDispatchInfo.Capture(error);

    public void Execute()
    {
        Action<object?>? continuation;
        object? state;
        lock (this)
        {
            (continuation, state) = (_continuation, _state);
            (_continuation, _state) = (null, null);
            _isDone = true;
        }

        continuation?.Invoke(state);
    }

    public ValueTaskSourceStatus GetStatus(short token)
    {
        // Only GetResult throws at a stale task. From here or OnCompleted, that could end the process.
        if (token != Token)
        {
            return ValueTaskSourceStatus.Faulted;
        }

        return !_isDone ? ValueTaskSourceStatus.Pending : _outcome switch
        {
            ExceptionDispatchInfo { SourceException: OperationCanceledException } => ValueTaskSourceStatus.Canceled,
            ExceptionDispatchInfo => ValueTaskSourceStatus.Faulted,
            _ => ValueTaskSourceStatus.Succeeded,
        };
    }

    public ReadOnlyMemory<byte> GetResult(short token)
    {
        if (!_isDone)
        {
            WhenDone(token).Wait();
        }

        object? outcome = _outcome;
        if (token == Token)
        {
            (outcome as ExceptionDispatchInfo)?.Throw();
            if (TryTakeResult(token))
            {
                return (byte[])outcome!;
            }
        }

        throw new InvalidOperationException(
            "This request's ValueTask has been awaited already. Call AsTask on it once, and keep that task.");
    }

    public void OnCompleted(
        Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags)
    {
        bool keepsContext = (flags & ValueTaskSourceOnCompletedFlags.UseSchedulingContext) != 0
            && (SynchronizationContext.Current is not null || TaskScheduler.Current != TaskScheduler.Default);
        bool flows = (flags & ValueTaskSourceOnCompletedFlags.FlowExecutionContext) != 0;
        if (keepsContext || flows || !TrySetContinuation(continuation, state, token))
        {
            ContinueAfter(WhenDone(token), continuation, state, keepsContext, flows);
        }
    }

    /// <summary>It was cancelled, or has timed out.</summary>
    public virtual void OnGivenUp()
    {
    }

    protected virtual bool TryTakeResult(short token) => true;

    /// <summary>Makes it ready for another request, and its task stale. Of several callers, one succeeds.</summary>
    protected bool TryReset(short token)
    {
        if (Interlocked.CompareExchange(ref _version, (short)(token + 1), token) != token)
        {
            return false;
        }

        _outcome = null;
        _isDone = false;
        return true;
    }

    private void ContinueAfter(Task done, Action<object?> continuation, object? state, bool keepsContext, bool flows)
    {
        if (IsSimulated && !keepsContext)
        {
            const TaskContinuationOptions Inline = TaskContinuationOptions.ExecuteSynchronously;
            done.ContinueWith(_ => continuation(state), CancellationToken.None, Inline, TaskScheduler.Default);
        }
        else if (flows)
        {
            done.ConfigureAwait(keepsContext).GetAwaiter().OnCompleted(() => continuation(state));
        }
        else
        {
            done.ConfigureAwait(keepsContext).GetAwaiter().UnsafeOnCompleted(() => continuation(state));
        }
    }

    private bool TrySetContinuation(Action<object?> continuation, object? state, short token)
    {
        lock (this)
        {
            if (_isDone || token != Token || _continuation is not null)
            {
                return false;
            }

            (_continuation, _state) = (continuation, state);
            return true;
        }
    }

    private Task WhenDone(short token)
    {
        lock (this)
        {
            if (_isDone || token != Token)
            {
                return Task.CompletedTask;
            }

            if (_continuation != CompleteTask)
            {
                var done = new TaskCompletionSource();
                if (_continuation is { } first)
                {
                    ContinueAfter(done.Task, first, _state, keepsContext: false, flows: false);
                }

                (_continuation, _state) = (CompleteTask, done);
            }

            return ((TaskCompletionSource)_state!).Task;
        }
    }
}
