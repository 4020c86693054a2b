using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams.Channels;

namespace Wire.Streams;

/// <summary>
/// An association's sending half. Its streams are served in rotation, a chunk each, and its channels get every other
/// chunk.
/// </summary>
internal sealed class OutgoingStreams(Outbox outbox, TrafficCounters counters, int peerMaxMessageSize)
{
    // Only the streams in use, in the order of their first use.
    private QueueSendStream[] _streams = [];
    private StreamRotation _rotation;
    private long _delivered;
    private bool _channelWentLast;

    // The length of the packet that was just given a chunk which must stay alone in it, or 0.
    private int _loneChunkEnd;
    private bool _unreliableWentLast;

    /// <summary>While true nothing new leaves, so that the queues can pass whole to the next association.</summary>
    public bool IsHeld { get; set; }

    /// <summary>Null until the association has its first channel.</summary>
    public ChannelRotation? Channels { get; set; }

    public bool HasSendable => Has(Traffic.All);

    /// <summary>A service's messages are queued, or a stream is to be opened.</summary>
    public bool WantsChannels => outbox.WantsChannels;

    public bool HasUnreliable => !IsHeld && outbox.HasUnreliable;

    /// <summary>Something is queued, whether or not it may leave now.</summary>
    public bool HasQueued => !outbox.IsEmpty;

    public bool HasOutstanding => Any(static stream => stream.HasOutstanding) || Channels is { HasOutstanding: true };

    /// <inheritdoc cref="SendStream.HasBulk"/>
    public bool HasBulk => Any(static stream => stream.HasBulk) || Channels is { HasBulk: true };

    /// <summary>All bytes that the peer has acknowledged.</summary>
    public long Delivered => _delivered + (Channels?.Delivered ?? 0);

    public long Backlog
    {
        get
        {
            long backlog = Channels?.Backlog ?? 0;
            foreach (SendStream stream in _streams)
            {
                backlog += stream.Backlog;
            }

            return IsHeld ? 0 : backlog;
        }
    }

    /// <summary>Takes up what the outbox has made visible, and hands back what the peer would refuse.</summary>
    public void Refresh()
    {
        ReadOnlySpan<SendQueue?> queues = outbox.Queues;
        for (int index = 0; index < queues.Length; index++)
        {
            if (queues[index] is { } queue)
            {
                (Find(index) ?? Open(index, queue)).Refresh(outbox, index);
            }
        }
    }

    /// <summary>The peer knows no channels, so all that needs one fails.</summary>
    public void RefuseChannels() => outbox.RefuseChannels();

    /// <summary>Whether bytes of these kinds may leave now.</summary>
    public bool Has(Traffic kinds)
    {
        foreach (SendStream stream in _streams)
        {
            if ((stream.Next & kinds) != 0)
            {
                return !IsHeld;
            }
        }

        return Channels is not null && Channels.Has(kinds) && !IsHeld;
    }

    /// <summary>Returns when to look again.</summary>
    public long WatchForFloods(long now)
    {
        long deadline = Time.Never;
        foreach (QueueSendStream stream in _streams)
        {
            deadline = Math.Min(deadline, stream.WatchForFlood(now));
        }

        return deadline;
    }

    /// <summary>Writes a chunk of the next stream that has bytes of these kinds to send.</summary>
    public bool TryWrite(ref FrameWriter writer, Carrier carrier, Traffic kinds, out Chunk chunk)
    {
        // A datagram is turned away as a whole, so a stuck stream's chunk must not share one with another's.
        bool isFull = writer.Room < SendStream.MinFrameSize || (_loneChunkEnd > 0 && writer.Length == _loneChunkEnd);
        _loneChunkEnd = 0;
        bool avoidsStuck = carrier == Carrier.Udp && _rotation.HasStuck;
        chunk = default;
        if (IsHeld || isFull)
        {
            return false;
        }

        bool bySocket = carrier == Carrier.Tcp;
        bool isChannelsTurn = Channels is not null && !_channelWentLast && Channels.Has(kinds);
        if (!isChannelsTurn && _rotation.Next(_streams, kinds, avoidsStuck) is { } stream)
        {
            chunk = stream.Write(ref writer, bySocket);
            _channelWentLast = false;
        }
        else if (Channels is not null && Channels.TryWrite(ref writer, bySocket, kinds, out chunk))
        {
            _channelWentLast = true;
        }
        else
        {
            return false;
        }

        _loneChunkEnd = avoidsStuck ? writer.Length : 0;
        counters.OnChunkSent(carrier, chunk.Length, chunk.IsRepeat);
        return true;
    }

    /// <summary>Writes the unreliable messages that fit, and returns whether there were any.</summary>
    /// <param name="writer">The packet.</param>
    /// <param name="yieldToStreams">Streams wait for the same carrier, so they get every other packet.</param>
    public bool WriteUnreliable(ref FrameWriter writer, bool yieldToStreams)
    {
        int before = writer.Length;
        bool mustYield = yieldToStreams && _unreliableWentLast;
        while (!mustYield && HasUnreliable
            && outbox.TryTakeUnreliable(writer.Room - FrameWriter.HeaderSize, out byte[]? payload))
        {
            writer.Begin(FrameType.Unreliable);
            payload.CopyTo(writer.Take(payload.Length));
            writer.End();
        }

        return _unreliableWentLast = writer.Length > before;
    }

    public void DropNextUnreliable() => outbox.TryTakeUnreliable(int.MaxValue, out _);

    /// <summary>True once for each batch of flushes.</summary>
    public bool TakeFlushRequest() => outbox.TakeFlushRequest();

    public void OnStatus(ref FrameReader frame, Carrier carrier)
    {
        SendStream stream = Find(frame.ReadStream())
            ?? throw new PeerViolationException("it acknowledged a lane that was never used");
        long before = stream.Delivered;
        counters.OnAcknowledged(carrier, stream.OnStatus(frame.ReadNumber(), frame.ReadNumber()));
        if (stream.Delivered > before)
        {
            _delivered += stream.Delivered - before;
            _rotation.OnProgress(stream);
        }
    }

    public void MarkLost(in Chunk chunk)
    {
        if (Find(chunk.Stream) is not { } stream)
        {
            Channels!.MarkLost(chunk);
            return;
        }

        stream.MarkLost(chunk.Offset, chunk.Offset + chunk.Length);
        _rotation.OnLost(stream, chunk);
    }

    /// <summary>The peer had no memory for a datagram, and has not said which.</summary>
    public void OnTurnedAway() => _rotation.OnTurnedAway(_streams);

    public bool IsDelivered(in Chunk chunk) => Find(chunk.Stream) is { } stream
        ? stream.Delivered >= chunk.Offset + chunk.Length
        : Channels!.IsDelivered(chunk);

    /// <summary>Sends all that is outstanding again.</summary>
    public void ResendAll() => ForEach(static stream => stream.ResendAll());

    public void ResendWhatSocketTook() => ForEach(static stream => stream.ResendWhatSocketTook());

    /// <summary>The offset of one of the outbox's queues below which bytes have left at least once.</summary>
    public long SentUpTo(int place) => place < StreamLayout.Count
        ? Find(place)?.SentUpTo ?? 0
        : Channels?.SentUpTo(place) ?? 0;

    private void ForEach(Action<SendStream> change)
    {
        Array.ForEach(_streams, change);
        Channels?.ForEachOutstanding(change);
    }

    private QueueSendStream? Find(long index)
    {
        foreach (QueueSendStream stream in _streams)
        {
            if (stream.Index == index)
            {
                return stream;
            }
        }

        return null;
    }

    private QueueSendStream Open(int index, SendQueue queue)
    {
        var stream = new QueueSendStream(index, queue, peerMaxMessageSize);
        _streams = [.. _streams, stream];
        return stream;
    }

    private bool Any(Func<SendStream, bool> test)
    {
        foreach (SendStream stream in _streams)
        {
            if (test(stream))
            {
                return true;
            }
        }

        return false;
    }
}
