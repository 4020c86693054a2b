using Wire.Protocol;

namespace Wire.Streams;

/// <summary>The part of a stream that one packet carried. A repeat has bytes that had left before.</summary>
internal readonly record struct Chunk(long Stream, long Offset, int Length, bool IsRepeat = false);

/// <summary>One association's progress through some bytes to send, whichever carrier took them.</summary>
/// <param name="index">What Data frames call it: a lane's number, or a channel's id.</param>
internal abstract class SendStream(long index)
{
    /// <summary>The frame's header, the lane, the offset and one byte.</summary>
    public const int MinFrameSize = FrameWriter.HeaderSize + 1 + FrameWriter.MaxNumberSize + 1;

    private const int MaxLostRanges = 1_024;

    private long _sentBySocket;
    private RangeSet? _lost;

    public long Index => index;

    /// <summary>The peer's in-order offset.</summary>
    public long Delivered { get; private set; }

    /// <summary>The credit.</summary>
    public long Limit { get; private set; } = StreamLayout.Allowance;

    /// <summary>Nothing more is sent, and the bytes may be gone.</summary>
    public bool IsAbandoned { get; private set; }

    public bool HasOutstanding => Sent > Delivered && !IsAbandoned;

    public bool HasOutstandingOnSocket => _sentBySocket > Delivered;

    /// <summary>Bytes are unsent or outstanding.</summary>
    public bool HasQueued => End > Delivered && !IsAbandoned;

    /// <summary>Bulk is queued or outstanding.</summary>
    public bool HasBulk => BulkEnd > Delivered && !IsAbandoned;

    /// <summary>New bytes that credit lets out.</summary>
    public long Backlog => Math.Max(0, Math.Min(Limit, End) - Sent);

    /// <summary>What kind of bytes <see cref="Write"/> would give.</summary>
    public Traffic Next
    {
        get
        {
            long start = _lost?[0].Start ?? Sent;
            if (start >= Math.Min(Limit, End))
            {
                return Traffic.None;
            }

            return start < BulkEnd ? Traffic.Bulk : Traffic.Small;
        }
    }

    /// <summary>The offset below which bytes have left at least once.</summary>
    public long Sent { get; private set; }

    /// <summary>The offset below which there are bytes to send.</summary>
    protected long End { get; set; }

    /// <summary>The offset below which they count as bulk.</summary>
    protected long BulkEnd { get; set; }

    /// <summary>Writes one data frame, lost bytes first.</summary>
    public Chunk Write(ref FrameWriter writer, bool bySocket)
    {
        bool isRepeat = _lost is not null;
        (long start, long end) = _lost?[0] ?? (Sent, End);
        writer.Begin(FrameType.Data);
        writer.WriteNumber(index);
        writer.WriteNumber(start);
        int length = (int)Math.Min(Math.Min(end, Limit) - start, writer.Room);
        CopyTo(start, writer.Take(length));
        writer.End();

        end = start + length;
        Sent = Math.Max(Sent, end);
        _sentBySocket = bySocket ? Math.Max(_sentBySocket, end) : _sentBySocket;
        ForgetLostBelow(end);
        return new Chunk(index, start, length, isRepeat);
    }

    /// <summary>Returns the number of messages that this acknowledges.</summary>
    public int OnStatus(long received, long limit)
    {
        if (received > Sent)
        {
            throw new PeerViolationException("it acknowledged bytes that were never sent");
        }

        Limit = Math.Max(Limit, limit);
        if (received <= Delivered)
        {
            return 0;
        }

        Delivered = received;
        ForgetLostBelow(received);
        return IsAbandoned ? 0 : Acknowledge(received);
    }

    /// <summary>The peer has taken credit back, and may have dropped anything that is outstanding.</summary>
    public void OnRevoked(long limit)
    {
        Limit = limit;
        ResendAll();
    }

    public void MarkLost(long start, long end)
    {
        start = Math.Max(start, Delivered);
        if (start < end && !IsAbandoned)
        {
            (_lost ??= new RangeSet(MaxLostRanges)).Cover(start, end);
        }
    }

    public void ResendAll() => MarkLost(Delivered, Sent);

    public void ResendWhatSocketTook()
    {
        MarkLost(Delivered, _sentBySocket);
        _sentBySocket = 0;
    }

    public void Abandon() => (IsAbandoned, End, _lost) = (true, Sent, null);

    protected abstract void CopyTo(long offset, Span<byte> destination);

    /// <summary>Frees what lies below an offset, and returns how many messages that was.</summary>
    protected abstract int Acknowledge(long offset);

    private void ForgetLostBelow(long offset)
    {
        _lost?.RemoveBelow(offset);
        _lost = _lost?.Count > 0 ? _lost : null;
    }
}
