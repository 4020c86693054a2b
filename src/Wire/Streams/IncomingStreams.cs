using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Streams;

/// <summary>An association's receiving half.</summary>
/// <param name="context">The receiving node's.</param>
/// <param name="budget">Where credit beyond each stream's allowance comes from.</param>
/// <param name="sink">Takes the whole messages.</param>
/// <param name="counters">The sending peer's.</param>
/// <param name="task">Woken when there may be more credit to give.</param>
internal sealed class IncomingStreams(
    NodeContext context, ReceiveBudget budget, IMessageSink sink, TrafficCounters counters, LoopTask task)
{
    // Only the streams in use, so an unused lane costs nothing.
    private ReceiveStream[] _streams = [];

    public bool IsMidMessage => Array.Exists(_streams, static stream => stream.IsMidMessage);

    public bool HasUnread => Array.Exists(_streams, static stream => stream.HasUnread);

    public void OnData(ref FrameReader frame, Carrier carrier)
    {
        ReceiveStream stream = Get(frame.ReadStream());
        long offset = frame.ReadNumber();
        if (IsRefused(stream))
        {
            // The stream's status never passes these bytes, so they stay their sender's.
            return;
        }

        long before = stream.Messages;
        stream.Receive(offset, frame.Rest);
        counters.OnChunkReceived(carrier, frame.Rest.Length, stream.Messages - before);
    }

    public void OnUnreliable(ReadOnlySpan<byte> payload)
    {
        if (payload.Length > StreamLayout.MaxUnreliableSize)
        {
            throw new PeerViolationException("it sent an unreliable message that is too large");
        }

        sink.DeliverUnreliable(payload);
    }

    /// <summary>Returns whether any limit rose, which the peer must then be told.</summary>
    public bool UpdateCredit(long roundTrip, long now)
    {
        bool raised = false;
        foreach (ReceiveStream stream in _streams)
        {
            raised |= stream.UpdateCredit(roundTrip, now);
        }

        return raised;
    }

    /// <summary>When to check again for a stalled reservation. A stall matters only while others wait.</summary>
    public long CheckReservations(long now)
    {
        long deadline = Time.Never;
        foreach (ReceiveStream stream in _streams)
        {
            long stalledAt = stream.Credit.ProgressedAt + context.Settings.ReservationTimeout;
            if (stalledAt <= now && stream.Credit.KeepsOthersWaiting && !IsRefused(stream))
            {
                throw new PeerViolationException(
                    "it stalled in the middle of a large message while others waited for the memory");
            }

            deadline = Math.Min(deadline, stalledAt > now ? stalledAt : now + context.Settings.PollInterval);
        }

        return deadline;
    }

    /// <summary>Every stream's status goes with every ack, so none needs a retransmission of its own.</summary>
    public void WriteStatus(ref FrameWriter writer)
    {
        foreach (ReceiveStream stream in _streams)
        {
            writer.WriteFrame(FrameType.Status, stream.Index, stream.Received, stream.Credit.Limit);
        }
    }

    /// <summary>
    /// Unread messages keep their share of the budget, or a peer could pile them up by starting over.
    /// </summary>
    /// <returns>If there are any, the action that gives their share back once they are read.</returns>
    public Action? Close()
    {
        bool hasUnread = HasUnread;
        ReceiveStream[] streams = _streams;
        _streams = [];
        Array.ForEach(streams, stream => stream.Abandon());
        void Release() => Array.ForEach(streams, stream => stream.Credit.Release());
        if (hasUnread)
        {
            return Release;
        }

        Release();
        return null;
    }

    private bool IsRefused(ReceiveStream stream) => sink.IsRefusing && stream.Index != StreamLayout.Replies;

    private ReceiveStream Get(int index)
    {
        foreach (ReceiveStream stream in _streams)
        {
            if (stream.Index == index)
            {
                return stream;
            }
        }

        var credit = new Credit(budget, index == StreamLayout.Replies ? budget.Replies : budget.Messages, task);
        var opened = new ReceiveStream(index, credit, sink, context.Buffers, context.Settings.MaxMessageSize);
        _streams = [.. _streams, opened];
        return opened;
    }
}
