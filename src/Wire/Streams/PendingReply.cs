using System.Runtime.CompilerServices;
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
    private Action<object?>? _continuation;
    private object? _state;

    // The payload's array, or an exception.
    private object? _outcome;
    private short _version;
    private volatile bool _isDone;

    public long Id { get; set; }

    public ValueTask<ReadOnlyMemory<byte>> Outcome => new(this, _version);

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
        if (token != _version)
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
        if (token == _version && !_isDone)
        {
            // It goes first, since an awaiter's code may be waiting for this thread.
            WhenDone(token, goesFirst: true).Wait();
        }

        if (token != _version)
        {
            throw new InvalidOperationException(
                "This request's ValueTask has been awaited already. Call AsTask on it once, and keep that task.");
        }

        (_outcome as ExceptionDispatchInfo)?.Throw();
        byte[] payload = (byte[])_outcome!;
        OnResultTaken();
        return payload;
    }

    public void OnCompleted(
        Action<object?> continuation, object? state, short token, ValueTaskSourceOnCompletedFlags flags)
    {
        bool keepsContext = (flags & ValueTaskSourceOnCompletedFlags.UseSchedulingContext) != 0
            && (SynchronizationContext.Current is not null || TaskScheduler.Current != TaskScheduler.Default);
        bool flows = (flags & ValueTaskSourceOnCompletedFlags.FlowExecutionContext) != 0;
        if (keepsContext || flows || !TryAdd(continuation, state, token, goesFirst: false))
        {
            ContinueAfter(WhenDone(token, goesFirst: false).ConfigureAwait(keepsContext), continuation, state);
        }
    }

    /// <summary>It was cancelled, or has timed out.</summary>
    public virtual void OnGivenUp()
    {
    }

    protected virtual void OnResultTaken()
    {
    }

    /// <summary>Makes it ready for another request. Its old task then throws.</summary>
    protected void Reset()
    {
        _version++;
        _outcome = null;
        _isDone = false;
    }

    private static void ContinueAfter(ConfiguredTaskAwaitable done, Action<object?> continuation, object? state) =>
        done.GetAwaiter().OnCompleted(() => continuation(state));

    private static Action<object?> Chain(Action<object?> first, object? firstState, Action<object?> second) => state =>
    {
        first(firstState);
        second(state);
    };

    private Task WhenDone(short token, bool goesFirst)
    {
        var done = new TaskCompletionSource();
        if (!TryAdd(static done => ((TaskCompletionSource)done!).SetResult(), done, token, goesFirst))
        {
            done.SetResult();
        }

        return done.Task;
    }

    private bool TryAdd(Action<object?> continuation, object? state, short token, bool goesFirst)
    {
        lock (this)
        {
            if (_isDone || token != _version)
            {
                return false;
            }

            if (_continuation is null)
            {
                (_continuation, _state) = (continuation, state);
            }
            else if (goesFirst)
            {
                _continuation = Chain(continuation, state, _continuation);
            }
            else
            {
                (_continuation, _state) = (Chain(_continuation, _state, continuation), state);
            }

            return true;
        }
    }
}
