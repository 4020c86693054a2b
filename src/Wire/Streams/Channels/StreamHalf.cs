using System.Runtime.CompilerServices;
using Wire.Selector;

namespace Wire.Streams.Channels;

/// <summary>
/// What the two directions of a stream have in common: one call at a time that may wait, and an outcome. A call waits
/// by awaiting the half itself, which costs no task, or by blocking, which needs no thread of the pool to end.
/// </summary>
internal abstract class StreamHalf(StreamState state) : ICriticalNotifyCompletion, IThreadPoolWorkItem
{
    /// <summary>The most that is copied under one hold of the lock, so that the loop never waits long for it.</summary>
    protected const int LargestCopy = 64 * 1024;

    private Action? _continuation;
    private Waiter<bool>? _closed;
    private StreamFailure? _failure;
    private Outcome _outcome;
    private Wait _wait;
    private int _isInCall;
    private long _start;

    private enum Outcome : byte
    {
        Open,
        Succeeded,
        Failed,
    }

    private enum Wait : byte
    {
        None,
        Expected,
        Awaiting,
        Blocking,
    }

    /// <summary>The code that this side gave, if it aborted.</summary>
    public long AbortCode => _failure is { IsLocal: true } abort ? abort.Code : 0;

    /// <summary>Ends with the half, and faults if it was cut.</summary>
    public Task Closed
    {
        get
        {
            lock (Gate)
            {
                if (_closed is null)
                {
                    _closed = new Waiter<bool>();
                    _ = _outcome == Outcome.Succeeded && _closed.TrySetResult(true);
                    _ = _outcome == Outcome.Failed && _closed.TrySetException(ToException());
                }

                return _closed.Task;
            }
        }
    }

    public bool IsCompleted => false;

    /// <summary>The half itself, which keeps an idle stream small. A blocking call waits on it.</summary>
    protected object Gate => this;

    /// <summary>Null while no bytes are held, for the same reason.</summary>
    protected SegmentBuffer? Bytes { get; private set; }

    /// <summary>The offset below which bytes have been released. Any thread.</summary>
    protected long Start => Volatile.Read(ref _start);

    /// <summary>The offset up to which bytes have been added.</summary>
    protected long End => Bytes?.End ?? _start;

    protected StreamState State => state;

    protected bool IsOpen => _outcome == Outcome.Open;

    protected bool HasFailed => _outcome == Outcome.Failed;

    protected bool IsInCall => Volatile.Read(ref _isInCall) != 0;

    /// <summary>Under the lock: an asynchronous call waits. Unlike a blocking one, it has no timeout.</summary>
    protected bool IsAwaited => _wait == Wait.Awaiting;

    public StreamHalf GetAwaiter() => this;

    public void GetResult() => _continuation = null;

    public void OnCompleted(Action continuation) => throw new NotSupportedException("Only async methods await this.");

    public void UnsafeOnCompleted(Action continuation)
    {
        lock (Gate)
        {
            _continuation = continuation;
            if (_wait == Wait.Expected)
            {
                _wait = Wait.Awaiting;
                return;
            }
        }

        state.Mailbox.Context.Platform.Offload(this);
    }

    void IThreadPoolWorkItem.Execute() => _continuation!();

    protected IOException ToException() => _failure!.ToException(state.Mailbox.Peer, state.Name);

    /// <inheritdoc cref="SegmentBuffer.Append"/>
    protected void Append(ReadOnlySpan<byte> bytes, int largeFrom) =>
        (Bytes ??= new SegmentBuffer(state.Mailbox.Context.Buffers, _start)).Append(bytes, largeFrom);

    protected void ReleaseUpTo(long offset)
    {
        Bytes?.ReleaseUpTo(offset);
        Bytes = offset < End ? Bytes : null;
        Volatile.Write(ref _start, offset);
    }

    protected void BeginCall(string what)
    {
        if (Interlocked.Exchange(ref _isInCall, 1) != 0)
        {
            throw new InvalidOperationException($"A stream takes one {what} at a time, and another has not ended.");
        }
    }

    protected void EndCall() => Volatile.Write(ref _isInCall, 0);

    /// <summary>Under the lock: the call cannot go on, and is about to wait. A wake from here on is not lost.</summary>
    protected void ExpectWait() => _wait = Wait.Expected;

    /// <summary>Under the lock.</summary>
    protected void Wake()
    {
        if (_wait == Wait.Awaiting)
        {
            state.Mailbox.Context.Platform.Offload(this);
        }
        else if (_wait == Wait.Blocking)
        {
            Monitor.Pulse(Gate);
        }

        _wait = Wait.None;
    }

    protected CancellationTokenRegistration WakeOn(CancellationToken cancellationToken) =>
        cancellationToken.UnsafeRegister(static half => ((StreamHalf)half!).WakeWithLock(), this);

    protected void Block(int timeoutMilliseconds)
    {
        if (state.Mailbox.Context.Platform.IsLoopThread)
        {
            throw new InvalidOperationException(
                "This call would block the node's loop, or a simulation, for ever. Use its asynchronous form.");
        }

        lock (Gate)
        {
            if (_wait == Wait.Expected)
            {
                _wait = Wait.Blocking;
                Monitor.Wait(Gate, timeoutMilliseconds);
                if (_wait == Wait.Blocking)
                {
                    _wait = Wait.None;
                    string text = $"The stream '{state.Name}' with {state.Mailbox.Peer} stood still for too long.";
                    throw new IOException(text, new TimeoutException(text));
                }
            }
        }
    }

    /// <summary>Under the lock. The first outcome stands.</summary>
    protected void Succeed()
    {
        if (IsOpen)
        {
            _outcome = Outcome.Succeeded;
            _closed?.Succeed(state.Mailbox.Context.Platform, true);
        }
    }

    /// <inheritdoc cref="Succeed"/>
    protected void SetFailure(StreamFailure failure)
    {
        if (IsOpen)
        {
            (_outcome, _failure) = (Outcome.Failed, failure);
            _closed?.Fail(state.Mailbox.Context.Platform, ToException());
        }

        Wake();
    }

    private void WakeWithLock()
    {
        lock (Gate)
        {
            Wake();
        }
    }
}
