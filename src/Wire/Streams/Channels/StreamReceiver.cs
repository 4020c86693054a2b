using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>
/// Puts a stream's chunks in order for its reader, and gives credit. A peer can have thousands of streams, so none has
/// a free allowance: the budget is charged for every byte that is held, except those that a read has asked for. So a
/// stream that is being read always moves, however much the others hold.
/// </summary>
/// <remarks>A struct that lives in its channel, to keep an idle stream small. It must not be copied.</remarks>
internal struct StreamReceiver(StreamInput input, BudgetShare share)
{
    private const int LeastRaise = StreamLayout.Allowance / 4;

    // An association's streams hold at most half of the free budget. Those that nobody reads leave half of that.
    private const int PartsWhenRead = 2;
    private const int PartsWhenUnread = 4;

    private ReceiveWindow _window;
    private Reassembly? _ahead;
    private long _finalSize = long.MaxValue;

    // The end of the highest byte that is held.
    private long _top;
    private long _charged;

    // Where the reader was last seen to move, modulo 2^32, and when.
    private int _readSeen;
    private long _readSeenAt = Time.LongAgo;
    private bool _usesLargeSegments;

    /// <summary>The in-order offset.</summary>
    public long Received { get; private set; }

    public long Limit { get; private set; } = StreamLayout.Allowance;

    /// <summary>It takes no more bytes: it has all, or has given the rest up.</summary>
    public bool IsFinished { get; private set; }

    /// <summary>A segment is charged for, since the last one may be nearly empty.</summary>
    private readonly int Slack => _usesLargeSegments ? BufferPool.LargeSize : BufferPool.SmallSize;

    public readonly void CheckEnd(long end)
    {
        if (end > _finalSize)
        {
            throw new PeerViolationException("it sent bytes beyond the end of a stream");
        }
    }

    public void OnEnd(long finalSize)
    {
        _finalSize = finalSize;
        CheckEnd(_top);
    }

    /// <summary>False if there was no memory for some of the bytes, and the limit has been lowered.</summary>
    public bool Receive(long offset, ReadOnlySpan<byte> bytes, long roundTrip, long now)
    {
        _window.OnArrived(bytes.Length, roundTrip, now);
        long end = offset + bytes.Length;
        long kept = bytes.IsEmpty || end <= _top ? end : Admit(offset, end, now);
        long start = Math.Max(offset, Received);
        if (kept > start)
        {
            Keep(start, bytes[(int)(start - offset)..(int)(kept - offset)]);
        }

        return kept == end;
    }

    /// <summary>True once, when all bytes have come.</summary>
    public bool TryComplete()
    {
        bool completes = !IsFinished && Received == _finalSize;
        if (completes)
        {
            Finish();
            input.OnEnd();
        }

        return completes;
    }

    public void Finish()
    {
        IsFinished = true;
        _top = Received;
        _ahead?.Release();
        _ahead = null;
    }

    /// <summary>Gives back what has been read, and wakes the reader. Returns whether the limit has risen.</summary>
    public bool Update(long roundTrip, long now)
    {
        long read = input.Consumed;
        _usesLargeSegments &= read < _top;
        Charge();
        bool hasRisen = !IsFinished && _finalSize > Limit && Raise(read, roundTrip, now);

        long step = Math.Max(LeastRaise, (Limit - read) / 4);
        long whenRead = IsFinished && _charged == 0 ? long.MaxValue : read + step;
        whenRead = _charged > 0 && read < Received ? Math.Min(whenRead, Received) : whenRead;
        input.Publish(whenRead, whenWantedBeyond: !IsFinished && Limit <= Received ? Limit : long.MaxValue);
        return hasRisen;
    }

    /// <summary>Charges for new bytes, and returns the offset up to which they can be kept.</summary>
    private long Admit(long start, long end, long now)
    {
        long most = Affordable(now);
        if (end > most)
        {
            end = Limit = most;
        }

        if (end > start)
        {
            _top = end;
            _usesLargeSegments |= end - input.Consumed > StreamLayout.Allowance && most - end >= BufferPool.LargeSize;
            Charge();
        }

        return end;
    }

    private void Keep(long offset, ReadOnlySpan<byte> bytes)
    {
        if (offset > Received)
        {
            (_ahead ??= new Reassembly(input.Buffers)).Add(offset, bytes);
            return;
        }

        for (; !bytes.IsEmpty; bytes = _ahead is null ? default : _ahead.AdvanceTo(Received))
        {
            input.Add(bytes, _usesLargeSegments);
            Received += bytes.Length;
        }

        if (_ahead is { IsEmpty: true })
        {
            _ahead.Release();
            _ahead = null;
        }
    }

    private bool Raise(long read, long roundTrip, long now)
    {
        bool readerIsBlocked = Limit <= Received && input.WantedUpTo > Limit;

        // Credit that is revoked leaves its bytes at the sender, so only reading makes a window grow fast.
        long earned = Math.Max(ReceiveWindow.StartGain * read, StreamLayout.Allowance + (Received / 2));
        long window = Math.Min(_window.Measure(roundTrip, now), earned);
        long arrived = Received + (_ahead?.BytesBeyond(Received) ?? 0);
        long wanted = Math.Min(arrived + window, read + Math.Max(window, ReceiveWindow.Ample));
        long limit = Math.Min(wanted, Affordable(now));
        bool isWorthIt = limit - Limit >= (readerIsBlocked ? 1 : Math.Max(LeastRaise, (limit - arrived) / 4));
        Limit = isWorthIt ? limit : Limit;
        return isWorthIt;
    }

    /// <summary>The offset up to which bytes can be kept.</summary>
    private long Affordable(long now)
    {
        int parts = IsBeingRead(now) ? PartsWhenRead : PartsWhenUnread;
        return Math.Max(_top, input.FreeUpTo + Math.Max(0, share.MostForStream(_charged, parts) - Slack));
    }

    private bool IsBeingRead(long now)
    {
        int read = (int)input.Consumed;
        if (read != _readSeen || input.WantedUpTo > Received)
        {
            (_readSeen, _readSeenAt) = (read, now);
        }

        return now < _readSeenAt + Credit.ReaderAwayAfter;
    }

    private void Charge()
    {
        long bytes = _top - input.FreeUpTo;
        long cost = bytes > 0 ? bytes + Slack : 0;
        if (cost != _charged)
        {
            share.Add(cost - _charged, cost - _charged);
            _charged = cost;
        }
    }
}
