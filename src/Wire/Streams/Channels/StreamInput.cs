using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>A stream's unread bytes. The loop adds them, and the reader copies them out.</summary>
internal sealed class StreamInput(StreamState state) : StreamHalf(state)
{
    /// <summary>What a smaller read asks for, so that it does not cost a round trip for each byte.</summary>
    private const int LeastWanted = 1_024;

    private long _wantedUpTo;

    // When the loop next has something to do.
    private long _signalWhenRead = long.MaxValue;
    private long _signalWhenWantedBeyond = long.MaxValue;
    private bool _hasEnded;
    private bool _discards;
    private volatile bool _isAborted;

    public BufferPool Buffers => State.Mailbox.Context.Buffers;

    /// <summary>The offset below which bytes have been read or discarded.</summary>
    public long Consumed => Start;

    /// <summary>The offset up to which a read has asked for bytes.</summary>
    public long WantedUpTo => Volatile.Read(ref _wantedUpTo);

    /// <summary>The offset below which bytes cost the budget nothing.</summary>
    public long FreeUpTo => Math.Max(Consumed, WantedUpTo);

    /// <summary>The application wants no more.</summary>
    public bool IsAborted => _isAborted;

    public async ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken)
    {
        cancellationToken.ThrowIfCancellationRequested();
        BeginCall("read");
        try
        {
            int count;
            while (!TryRead(buffer.Span, out count))
            {
                using (WakeOn(cancellationToken))
                {
                    await this;
                }

                cancellationToken.ThrowIfCancellationRequested();
            }

            return count;
        }
        finally
        {
            EndCall();
        }
    }

    public int Read(Span<byte> buffer, int timeoutMilliseconds)
    {
        BeginCall("read");
        try
        {
            int count;
            while (!TryRead(buffer, out count))
            {
                Block(timeoutMilliseconds);
            }

            return count;
        }
        finally
        {
            EndCall();
        }
    }

    /// <summary>Any thread.</summary>
    public void Abort(long code)
    {
        Fail(StreamFailure.Local(code), discards: true);
        _isAborted = true;
        State.Signal();
    }

    /// <summary>Any thread.</summary>
    /// <param name="failure">What reads throw.</param>
    /// <param name="discards">They do so at once, and not after the bytes that have come.</param>
    public void Fail(StreamFailure failure, bool discards)
    {
        lock (Gate)
        {
            SetFailure(failure);
            _discards |= discards;
            if (_discards)
            {
                Consume(End);
            }
        }
    }

    /// <summary>The reader is not woken before <see cref="Publish"/>, so that it finds a whole turn's bytes.</summary>
    public void Add(ReadOnlySpan<byte> bytes, bool inLargeSegments)
    {
        lock (Gate)
        {
            Append(bytes, largeFrom: inLargeSegments ? 0 : int.MaxValue);
            if (_discards)
            {
                Consume(End);
            }
        }
    }

    /// <summary>All bytes have come.</summary>
    public void OnEnd()
    {
        lock (Gate)
        {
            _hasEnded = true;
            Consume(Start);
        }
    }

    /// <summary>Wakes the reader if it can go on, and tells it when to signal the loop.</summary>
    public void Publish(long whenRead, long whenWantedBeyond)
    {
        bool isDue;
        lock (Gate)
        {
            (_signalWhenRead, _signalWhenWantedBeyond) = (whenRead, whenWantedBeyond);
            isDue = TakeSignal();
            if (_hasEnded || End > Start)
            {
                Wake();
            }
        }

        if (isDue)
        {
            State.SignalFromLoop();
        }
    }

    /// <summary>False if the call must wait. An empty buffer waits for bytes too, and takes none.</summary>
    private bool TryRead(Span<byte> buffer, out int count)
    {
        count = 0;
        bool isDone, hasMore, mustSignal = false;
        do
        {
            lock (Gate)
            {
                long available = End - Start;
                int piece = (int)Math.Min(available, Math.Min(buffer.Length - count, LargestCopy));
                Bytes?.CopyTo(Start, buffer.Slice(count, piece));
                Consume(Start + piece);
                count += piece;
                hasMore = available > piece && count < buffer.Length;
                isDone = available > 0 || count > 0 || HasEnded(wanted: buffer.Length);
                mustSignal |= TakeSignal();
            }
        }
        while (hasMore);

        if (mustSignal)
        {
            State.Signal();
        }

        return isDone;
    }

    /// <summary>Nothing is there to read: throws if the stream was cut, and prepares a wait if it goes on.</summary>
    private bool HasEnded(int wanted)
    {
        if (HasFailed)
        {
            throw ToException();
        }

        if (!_hasEnded)
        {
            long wantedUpTo = Start + Math.Clamp(wanted, LeastWanted, StreamLayout.Allowance);
            Volatile.Write(ref _wantedUpTo, Math.Max(_wantedUpTo, wantedUpTo));
            ExpectWait();
        }

        return _hasEnded;
    }

    private void Consume(long upTo)
    {
        ReleaseUpTo(upTo);
        if (_hasEnded && upTo == End)
        {
            Succeed();
        }
    }

    private bool TakeSignal()
    {
        bool isDue = Start >= _signalWhenRead || _wantedUpTo > _signalWhenWantedBeyond;
        if (isDue)
        {
            _signalWhenRead = _signalWhenWantedBeyond = long.MaxValue;
        }

        return isDue;
    }
}
