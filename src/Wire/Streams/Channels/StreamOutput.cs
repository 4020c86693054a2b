using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams.Channels;

internal enum OutputState : byte
{
    Open,

    /// <summary>It completes when the write in progress has ended.</summary>
    Completing,
    Completed,
    Aborted,
}

/// <summary>A stream's unacknowledged bytes. The writer copies them in, and the loop sends and frees them.</summary>
internal sealed class StreamOutput(StreamState state) : StreamHalf(state)
{
    /// <summary>How far a writer may get beyond its credit. An unread stream then holds little at its sender.</summary>
    private const int BeyondCredit = 64 * 1024;

    /// <summary>
    /// Once one peer's streams hold this many full queues, none gets ahead of its credit, and the room of each halves
    /// with every two more. It shrinks by degrees, so that stalled streams leave some for those that move.
    /// </summary>
    private const int Crowded = 4;

    private long _limit = StreamLayout.Allowance;
    private int _roomWanted;
    private OutputState _progress;

    private long Memory => Bytes?.Memory ?? 0;

    private long Room
    {
        get
        {
            StreamMailbox all = State.Mailbox;
            long capacity = all.Context.Settings.MaxQueuedBytes;
            long queues = all.QueuedMemory / capacity;
            if (queues < Crowded)
            {
                return Math.Min(Start + capacity, _limit + BeyondCredit) - End;
            }

            long share = Start == 0 ? 0 : capacity >> (int)Math.Min((queues - Crowded) / 2, 31);
            return Math.Min(Start + Math.Min(capacity, Math.Max(share, BufferPool.SmallSize)), _limit) - End;
        }
    }

    public async ValueTask WriteAsync(ReadOnlyMemory<byte> bytes, CancellationToken cancellationToken)
    {
        cancellationToken.ThrowIfCancellationRequested();
        BeginCall("write");
        int written = 0;
        try
        {
            while (!TryWrite(bytes.Span, ref written))
            {
                using (WakeOn(cancellationToken))
                {
                    await this;
                }

                cancellationToken.ThrowIfCancellationRequested();
            }
        }
        finally
        {
            EndWrite(isPartial: written > 0 && written < bytes.Length);
        }
    }

    public void Write(ReadOnlySpan<byte> bytes, int timeoutMilliseconds)
    {
        BeginCall("write");
        int written = 0;
        try
        {
            while (!TryWrite(bytes, ref written))
            {
                Block(timeoutMilliseconds);
            }
        }
        finally
        {
            EndWrite(isPartial: written > 0 && written < bytes.Length);
        }
    }

    /// <summary>Any thread.</summary>
    /// <param name="abortsWrite">A write in progress is cut, and the stream with it. Otherwise it goes first.</param>
    public void Complete(bool abortsWrite)
    {
        lock (Gate)
        {
            if (_progress >= OutputState.Completed)
            {
                return;
            }

            _progress = IsInCall ? OutputState.Completing : OutputState.Completed;
            if (_progress == OutputState.Completing && abortsWrite)
            {
                SetAborted(code: 0);
            }
        }

        State.Signal();
    }

    /// <summary>Any thread.</summary>
    public void Abort(long code)
    {
        lock (Gate)
        {
            SetAborted(code);
        }

        State.Signal();
    }

    /// <summary>The rest is for the loop alone.</summary>
    public OutputState Observe(out long end)
    {
        lock (Gate)
        {
            end = End;
            return _progress;
        }
    }

    public void CopyTo(long offset, Span<byte> destination) => Bytes!.CopyTo(offset, destination);

    public void OnProgress(long delivered, long sent, long limit, bool isComplete)
    {
        lock (Gate)
        {
            _limit = limit;
            Release(delivered);
            if (isComplete)
            {
                Succeed();
            }

            // While plenty is unsent, a writer that cannot time out sleeps on, and so has more room for each wake.
            // With nothing queued, no later acknowledgement would wake it.
            long enough = IsAwaited ? Math.Max(_roomWanted, End - sent) : _roomWanted;
            if (_roomWanted > 0 && (Room >= enough || delivered == End))
            {
                _roomWanted = 0;
                Wake();
            }
        }
    }

    public void Fail(StreamFailure failure)
    {
        lock (Gate)
        {
            SetFailure(failure);
            Release(End);
        }
    }

    /// <summary>False if the call must wait.</summary>
    private bool TryWrite(ReadOnlySpan<byte> bytes, ref int written)
    {
        do
        {
            lock (Gate)
            {
                ThrowIfClosed();
                int wanted = Math.Min(bytes.Length - written, LargestCopy);
                int count = (int)Math.Min(wanted, Room);
                if (count <= 0)
                {
                    _roomWanted = wanted;
                    ExpectWait();
                    return wanted == 0;
                }

                long memory = Memory;
                Append(bytes.Slice(written, count), largeFrom: StreamLayout.Allowance);
                State.Mailbox.AddQueued(count, Memory - memory);
                written += count;
            }

            State.Signal();
        }
        while (written < bytes.Length);

        return true;
    }

    private void ThrowIfClosed()
    {
        if (HasFailed)
        {
            throw ToException();
        }

        if (_progress == OutputState.Completed)
        {
            throw new InvalidOperationException("The stream's writes have been completed.");
        }
    }

    /// <param name="isPartial">The caller cannot tell how much was taken, so the stream must not go on or end.</param>
    private void EndWrite(bool isPartial)
    {
        lock (Gate)
        {
            EndCall();
            if (isPartial)
            {
                SetAborted(code: 0);
            }
            else if (_progress == OutputState.Completing)
            {
                _progress = OutputState.Completed;
            }
            else
            {
                return;
            }
        }

        State.Signal();
    }

    /// <summary>The loop frees the bytes, since it reads them without the lock.</summary>
    private void SetAborted(long code)
    {
        _progress = IsOpen ? OutputState.Aborted : _progress;
        SetFailure(StreamFailure.Local(code));
    }

    private void Release(long upTo)
    {
        if (upTo > Start)
        {
            (long start, long memory) = (Start, Memory);
            ReleaseUpTo(upTo);
            State.Mailbox.AddQueued(start - upTo, Memory - memory);
        }
    }
}
