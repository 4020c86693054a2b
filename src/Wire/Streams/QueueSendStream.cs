using Wire.Protocol;

namespace Wire.Streams;

/// <summary>Sends the messages of a <see cref="SendQueue"/>, but none that the peer would refuse.</summary>
internal sealed class QueueSendStream(long index, SendQueue queue, int peerMaxMessageSize) : SendStream(index)
{
    private const int MaxRefusalsPerTurn = 64;

    // The queue's offset of this stream's offset 0. It moves past a message that the peer would refuse.
    private long _origin = queue.Messages.Start;
    private FloodDetector _flood = new();

    /// <summary>The queue's offset below which bytes have left at least once.</summary>
    public long SentUpTo => _origin + Sent;

    /// <summary>The end of the last large message.</summary>
    private long LargeEnd => queue.VisibleLargeEnd - _origin;

    /// <summary>Takes up what the queue has made visible, and hands back what is too large for the peer.</summary>
    /// <param name="outbox">Has the queue.</param>
    /// <param name="place">Where.</param>
    public void Refresh(Outbox outbox, int place)
    {
        for (int refusals = 0; refusals < MaxRefusalsPerTurn && FindOversized() is { } header; refusals++)
        {
            _origin += header.Extent;
            outbox.HandBackOversized(place, header, peerMaxMessageSize);
        }

        UpdateBulkEnd();
    }

    /// <inheritdoc cref="FloodDetector.Update"/>
    public long WatchForFlood(long now)
    {
        long start = Math.Max(Sent, LargeEnd);
        long deadline = _flood.Update(sendable: Math.Min(Limit, End) - start, unsent: End - start, Sent, now);
        UpdateBulkEnd();
        return deadline;
    }

    protected override void CopyTo(long offset, Span<byte> destination) =>
        queue.Messages.CopyTo(_origin + offset, destination);

    protected override int Acknowledge(long offset) => queue.Acknowledge(_origin + offset);

    private void UpdateBulkEnd() => BulkEnd = _flood.IsFlooded ? long.MaxValue : LargeEnd;

    /// <summary>Checks newly queued messages. Returns one that is too large for the peer, once it is first.</summary>
    private MessageHeader? FindOversized()
    {
        long visibleEnd = queue.VisibleEnd - _origin;
        if (queue.VisibleLargest <= peerMaxMessageSize)
        {
            End = visibleEnd;
        }

        while (End < visibleEnd)
        {
            MessageHeader header = queue.Messages.HeaderAt(_origin + End);
            if (header.Exceeds(peerMaxMessageSize, Index))
            {
                return _origin + End == queue.Messages.Start ? header : null;
            }

            End += header.Extent;
        }

        return null;
    }
}
