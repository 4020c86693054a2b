using System.Buffers.Binary;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>Something whose latest state the peer must learn.</summary>
internal abstract class Updatable
{
    /// <summary>
    /// Its place in the <see cref="UpdateQueue"/>. Null once the peer has confirmed the latest state.
    /// </summary>
    public LinkedListNode<Updatable>? Node { get; set; }

    /// <summary>The batch that carried it last.</summary>
    public long Batch { get; set; }

    public long SentAt { get; set; }

    /// <summary>The most room that <see cref="WriteUpdate"/> needs.</summary>
    public virtual int UpdateSize => ChannelUpdate.MaxFrameSize;

    public abstract void WriteUpdate(ref FrameWriter writer);

    public virtual void OnConfirmed()
    {
    }
}

/// <summary>
/// Gets updates to the peer. Those in one packet form a numbered batch, which the peer acknowledges by either carrier.
/// Only the latest state is ever sent again, so nothing is kept for each batch.
/// </summary>
internal sealed class UpdateQueue
{
    private const int BatchFrameSize = FrameWriter.HeaderSize + FrameWriter.MaxNumberSize;
    private const int AckFrameSize = BatchFrameSize + sizeof(ulong);
    private const int AckedBatches = 64;
    private const int MaxDoublings = 10;

    /// <summary>How long an update waits for an ack to travel with.</summary>
    private const long LongestDelay = 2 * RoundTrip.MaxAckDelay;

    private readonly LinkedList<Updatable> _urgent = new();
    private readonly LinkedList<Updatable> _withUdpAck = new();
    private readonly LinkedList<Updatable> _withSocketAck = new();

    // In the order of their batches.
    private readonly LinkedList<Updatable> _unconfirmed = new();
    private long _nextBatch;
    private long _delayedUntil = Time.Never;
    private int _timeouts;

    // The peer's highest batch, and a bit for it and each one below.
    private long _highestArrived = -1;
    private ulong _arrived;

    public bool HasUrgent => _urgent.Count > 0;

    public bool IsEmpty => _urgent.Count + _withUdpAck.Count + _withSocketAck.Count + _unconfirmed.Count == 0;

    /// <summary>All whose latest state the peer may lack.</summary>
    public IEnumerable<Updatable> Pending => _urgent.Concat(_withUdpAck).Concat(_withSocketAck).Concat(_unconfirmed);

    public static void Remove(Updatable item)
    {
        item.Node?.List!.Remove(item.Node);
        item.Node = null;
    }

    /// <summary>The peer waits for this, so it is worth a packet.</summary>
    public void SendNow(Updatable item)
    {
        if (item.Node?.List != _urgent)
        {
            MoveTo(_urgent, item);
        }
    }

    /// <summary>It can go with the carrier's next ack.</summary>
    public void SendSoon(Updatable item, Carrier carrier, long now)
    {
        if (item.Node is null || item.Node.List == _unconfirmed)
        {
            MoveTo(carrier == Carrier.Tcp ? _withSocketAck : _withUdpAck, item);
            _delayedUntil = Math.Min(_delayedUntil, now + LongestDelay);
        }
    }

    /// <summary>Writes the urgent updates that fit, and returns their batch.</summary>
    public long? WriteUrgent(ref FrameWriter writer, long now)
    {
        int before = writer.Length;
        WriteFrom(_urgent, ref writer, reserve: 0, now);
        return writer.Length > before ? EndBatch(ref writer) : null;
    }

    /// <summary>Acknowledges the peer's batches, and writes the updates that have waited for this.</summary>
    /// <param name="writer">A packet with an ack.</param>
    /// <param name="carrier">What it goes by.</param>
    /// <param name="reserve">The room to leave.</param>
    /// <param name="now">The time.</param>
    public void WriteWithAck(ref FrameWriter writer, Carrier carrier, int reserve, long now)
    {
        if (_highestArrived >= 0 && writer.Room >= AckFrameSize + reserve)
        {
            writer.Begin(FrameType.BatchAck);
            writer.WriteNumber(_highestArrived);
            BinaryPrimitives.WriteUInt64BigEndian(writer.Take(sizeof(ulong)), _arrived);
            writer.End();
        }

        int before = writer.Length;
        WriteFrom(carrier == Carrier.Tcp ? _withSocketAck : _withUdpAck, ref writer, reserve, now);
        if (writer.Length > before)
        {
            EndBatch(ref writer);
        }
    }

    public void OnBatch(long number)
    {
        long ahead = number - _highestArrived;
        if (ahead > 0)
        {
            _arrived = (ahead < AckedBatches ? _arrived << (int)ahead : 0) | 1;
            _highestArrived = number;
        }
        else if (-ahead < AckedBatches)
        {
            _arrived |= 1UL << (int)-ahead;
        }
    }

    public void OnBatchAck(ref FrameReader frame)
    {
        long highest = frame.ReadNumber();
        ulong arrived = BinaryPrimitives.ReadUInt64BigEndian(frame.Take(sizeof(ulong)));
        if (highest >= _nextBatch)
        {
            throw new PeerViolationException("it acknowledged updates that were never sent");
        }

        while (_unconfirmed.First?.Value is { } item && item.Batch <= highest)
        {
            long behind = highest - item.Batch;
            if (behind < AckedBatches && ((arrived >> (int)behind) & 1) != 0)
            {
                _timeouts = 0;
                Remove(item);
                item.OnConfirmed();
            }
            else
            {
                SendNow(item);
            }
        }
    }

    /// <summary>The packet with this batch seems lost.</summary>
    public void OnLost(long batch)
    {
        for (LinkedListNode<Updatable>? next = _unconfirmed.First; next?.Value is { } item && item.Batch <= batch;)
        {
            next = next.Next;
            if (item.Batch == batch)
            {
                SendNow(item);
            }
        }
    }

    /// <summary>Makes urgent what has waited too long, for an ack or for its confirmation.</summary>
    public void Expire(long probeTimeout, long longest, long now)
    {
        if (now >= _delayedUntil)
        {
            while ((_withUdpAck.First ?? _withSocketAck.First)?.Value is { } delayed)
            {
                SendNow(delayed);
            }

            _delayedUntil = Time.Never;
        }

        long sentBy = now - Timeout(probeTimeout, longest);
        if (_unconfirmed.First?.Value.SentAt <= sentBy)
        {
            _timeouts = Math.Min(_timeouts + 1, MaxDoublings);
            while (_unconfirmed.First?.Value is { } overdue && overdue.SentAt <= sentBy)
            {
                SendNow(overdue);
            }
        }
    }

    /// <summary>When <see cref="Expire"/> next has something to do.</summary>
    public long DueAt(long probeTimeout, long longest) =>
        Math.Min(_delayedUntil, _unconfirmed.First?.Value.SentAt + Timeout(probeTimeout, longest) ?? Time.Never);

    private static void MoveTo(LinkedList<Updatable> list, Updatable item)
    {
        item.Node?.List!.Remove(item.Node);
        list.AddLast(item.Node ??= new LinkedListNode<Updatable>(item));
    }

    private long Timeout(long probeTimeout, long longest) =>
        Math.Max(2 * probeTimeout, Math.Min((2 * probeTimeout) << _timeouts, longest));

    private void WriteFrom(LinkedList<Updatable> list, ref FrameWriter writer, int reserve, long now)
    {
        while (list.First?.Value is { } item && writer.Room >= item.UpdateSize + BatchFrameSize + reserve)
        {
            item.WriteUpdate(ref writer);
            (item.Batch, item.SentAt) = (_nextBatch, now);
            MoveTo(_unconfirmed, item);
        }

        if (_withUdpAck.Count + _withSocketAck.Count == 0)
        {
            _delayedUntil = Time.Never;
        }
    }

    private long EndBatch(ref FrameWriter writer)
    {
        writer.WriteFrame(FrameType.Batch, _nextBatch);
        return _nextBatch++;
    }
}
