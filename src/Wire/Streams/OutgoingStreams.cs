using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams;

/// <summary>An association's sending half. Its streams are served in rotation, a chunk each.</summary>
internal sealed class OutgoingStreams(Outbox outbox, TrafficCounters counters, int peerMaxMessageSize)
{
    private const int MaxRefusalsPerTurn = 64;

    // Only the streams in use, in the order of their first use.
    private SendStream[] _streams = [];
    private StreamRotation _rotation;

    // The length of the packet that was just given a chunk which must stay alone in it, or 0.
    private int _loneChunkEnd;
    private bool _unreliableWentLast;

    /// <summary>While true nothing new leaves, so that the queues can pass whole to the next association.</summary>
    public bool IsHeld { get; set; }

    public bool HasSendable => Has(Traffic.All);

    public bool HasUnreliable => !IsHeld && outbox.HasUnreliable;

    /// <summary>Something is queued, whether or not it may leave now.</summary>
    public bool HasQueued => !outbox.IsEmpty;

    public bool HasOutstanding => Any(static stream => stream.HasOutstanding);

    /// <inheritdoc cref="SendStream.HasBulk"/>
    public bool HasBulk => Any(static stream => stream.HasBulk);

    /// <summary>All bytes that the peer has acknowledged.</summary>
    public long Delivered { get; private set; }

    public long Backlog
    {
        get
        {
            long backlog = 0;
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
            if (queues[index] is not { } queue)
            {
                continue;
            }

            SendStream stream = Find(index) ?? Open(index, queue);
            for (int refusals = 0; refusals < MaxRefusalsPerTurn && stream.FindOversized() is { } header; refusals++)
            {
                stream.Skip(header);
                outbox.HandBackOversized(index, header, peerMaxMessageSize);
            }
        }
    }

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

        return false;
    }

    /// <summary>Returns when to look again.</summary>
    public long WatchForFloods(long now)
    {
        long deadline = Time.Never;
        foreach (SendStream stream in _streams)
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
        if (!IsHeld && !isFull && _rotation.Next(_streams, kinds, avoidsStuck) is { } stream)
        {
            chunk = stream.Write(ref writer, carrier == Carrier.Tcp);
            _loneChunkEnd = avoidsStuck ? writer.Length : 0;
            counters.OnChunkSent(carrier, chunk.Length, chunk.IsRepeat);
            return true;
        }

        chunk = default;
        return false;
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
            Delivered += stream.Delivered - before;
            _rotation.OnProgress(stream);
        }
    }

    public void MarkLost(in Chunk chunk)
    {
        SendStream stream = Find(chunk.Stream)!;
        stream.MarkLost(chunk.Offset, chunk.Offset + chunk.Length);
        _rotation.OnLost(stream, chunk);
    }

    /// <summary>The peer had no memory for a datagram, and has not said which.</summary>
    public void OnTurnedAway() => _rotation.OnTurnedAway(_streams);

    public bool IsDelivered(in Chunk chunk) => Find(chunk.Stream)!.Delivered >= chunk.Offset + chunk.Length;

    /// <summary>Sends all that is outstanding again.</summary>
    public void ResendAll() => Array.ForEach(_streams, static stream => stream.ResendAll());

    public void ResendWhatSocketTook() => Array.ForEach(_streams, static stream => stream.ResendWhatSocketTook());

    public long[] SentUpTo() =>
        [.. Enumerable.Range(0, StreamLayout.Count).Select(index => Find(index)?.SentUpTo ?? 0)];

    private SendStream? Find(int index)
    {
        foreach (SendStream stream in _streams)
        {
            if (stream.Index == index)
            {
                return stream;
            }
        }

        return null;
    }

    private SendStream Open(int index, SendQueue queue)
    {
        var stream = new SendStream(index, queue, peerMaxMessageSize);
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
