using Wire.Protocol;

namespace Wire.Streams;

/// <summary>The part of a stream that one packet carried. A repeat has bytes that had left before.</summary>
internal readonly record struct Chunk(int Stream, long Offset, int Length, bool IsRepeat = false);

/// <summary>One association's progress through a <see cref="SendQueue"/>, whichever carrier took the bytes.</summary>
internal sealed class SendStream(int index, SendQueue queue, int peerMaxMessageSize)
{
    /// <summary>The frame's header, the stream, the offset and one byte.</summary>
    public const int MinFrameSize = FrameWriter.HeaderSize + 1 + FrameWriter.MaxNumberSize + 1;

    private const int MaxLostRanges = 1_024;

    // The queue's offset of this stream's offset 0. It moves past a message that the peer would refuse.
    private long _origin = queue.Messages.Start;

    // Messages below this offset of the queue are known to be within the peer's limit.
    private long _checkedEnd = queue.Messages.Start;
    private long _limit = StreamLayout.Allowance;
    private long _sent;
    private long _sentBySocket;
    private FloodDetector _flood = new();
    private RangeSet? _lost;

    public int Index => index;

    /// <summary>The peer's in-order offset.</summary>
    public long Delivered { get; private set; }

    /// <summary>The queue's offset below which bytes have left at least once.</summary>
    public long SentUpTo => _origin + _sent;

    public bool HasOutstanding => _sent > Delivered;

    /// <summary>Bulk is queued or outstanding.</summary>
    public bool HasBulk => LargeEnd > Delivered || _flood.IsFlooded;

    /// <summary>New bytes that credit lets out.</summary>
    public long Backlog => Math.Min(_limit, _checkedEnd - _origin) - _sent;

    public bool HasSendable => _lost is not null || Backlog > 0;

    /// <summary>What kind of bytes <see cref="Write"/> would give.</summary>
    public Traffic Next
    {
        get
        {
            if (!HasSendable)
            {
                return Traffic.None;
            }

            return _flood.IsFlooded || (_lost?[0].Start ?? _sent) < LargeEnd ? Traffic.Bulk : Traffic.Small;
        }
    }

    /// <summary>The end of the last large message.</summary>
    private long LargeEnd => queue.VisibleLargeEnd - _origin;

    /// <summary>Checks newly queued messages. Returns one that is too large for the peer, once it is first.</summary>
    public MessageHeader? FindOversized()
    {
        if (queue.VisibleLargest <= peerMaxMessageSize)
        {
            _checkedEnd = queue.VisibleEnd;
        }

        while (_checkedEnd < queue.VisibleEnd)
        {
            MessageHeader header = queue.Messages.HeaderAt(_checkedEnd);
            if (header.Length > peerMaxMessageSize)
            {
                return _checkedEnd == queue.Messages.Start ? header : null;
            }

            _checkedEnd += header.Extent;
        }

        return null;
    }

    /// <summary>Leaves out the message that <see cref="FindOversized"/> returned.</summary>
    public void Skip(in MessageHeader header)
    {
        _origin += header.Extent;
        _checkedEnd += header.Extent;
    }

    /// <inheritdoc cref="FloodDetector.Update"/>
    public long WatchForFlood(long now)
    {
        long start = Math.Max(_sent, LargeEnd), end = _checkedEnd - _origin;
        return _flood.Update(sendable: Math.Min(_limit, end) - start, unsent: end - start, _sent, now);
    }

    /// <summary>Writes one data frame, lost bytes first.</summary>
    public Chunk Write(ref FrameWriter writer, bool bySocket)
    {
        bool isRepeat = _lost is not null;
        (long start, long end) = _lost?[0] ?? (_sent, _sent + Backlog);
        writer.Begin(FrameType.Data);
        writer.WriteNumber(index);
        writer.WriteNumber(start);
        int length = (int)Math.Min(end - start, writer.Room);
        queue.Messages.CopyTo(_origin + start, writer.Take(length));
        writer.End();

        end = start + length;
        _sent = Math.Max(_sent, end);
        _sentBySocket = bySocket ? Math.Max(_sentBySocket, end) : _sentBySocket;
        ForgetLostBelow(end);
        return new Chunk(index, start, length, isRepeat);
    }

    /// <summary>Returns the number of messages that this acknowledges.</summary>
    public int OnStatus(long received, long limit)
    {
        if (received > _sent)
        {
            throw new PeerViolationException("it acknowledged bytes that were never sent");
        }

        _limit = Math.Max(_limit, limit);
        if (received <= Delivered)
        {
            return 0;
        }

        Delivered = received;
        ForgetLostBelow(received);
        return queue.Acknowledge(_origin + received);
    }

    public void MarkLost(long start, long end)
    {
        start = Math.Max(start, Delivered);
        if (start < end)
        {
            (_lost ??= new RangeSet(MaxLostRanges)).Cover(start, end);
        }
    }

    public void ResendAll() => MarkLost(Delivered, _sent);

    public void ResendWhatSocketTook()
    {
        MarkLost(Delivered, _sentBySocket);
        _sentBySocket = 0;
    }

    private void ForgetLostBelow(long offset)
    {
        _lost?.RemoveBelow(offset);
        _lost = _lost?.Count > 0 ? _lost : null;
    }
}
