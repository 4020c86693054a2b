using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Streams;

/// <summary>An association's receiving half.</summary>
/// <param name="context">The receiving node's.</param>
/// <param name="lanes">Where the lanes' memory beyond their allowances comes from.</param>
/// <param name="sink">Takes the whole messages.</param>
/// <param name="counters">The sending peer's.</param>
internal sealed class IncomingStreams(
    NodeContext context, BudgetShare lanes, IMessageSink sink, TrafficCounters counters)
{
    // Only the streams in use, so an unused lane costs nothing.
    private ReceiveStream[] _streams = [];

    // The first of those that have bytes, or expect some. The others need no attention until a chunk comes.
    private ReceiveStream? _active;
    private Carrier _lastCarrier;
    private bool _isStatusDue;
    private bool _isResendDue;

    public BudgetShare Share => lanes;

    public bool IsMidMessage => AnyActive(static stream => stream.IsMidMessage);

    public bool HasUnread => AnyActive(static stream => stream.HasUnread);

    /// <summary>False if there was no memory for the chunk. Its packet must then not be acked.</summary>
    public bool OnData(ref FrameReader frame, Carrier carrier, long roundTrip, long now)
    {
        ReceiveStream stream = Get(frame.ReadStream());
        long offset = frame.ReadNumber();
        if (IsRefused(stream))
        {
            // The stream's status never passes these bytes, so they stay their sender's.
            return true;
        }

        if (!stream.IsActive)
        {
            (stream.IsActive, stream.NextActive) = (true, _active);
            _active = stream;
        }

        int before = stream.Messages;
        bool isKept = stream.Receive(offset, frame.Rest);
        stream.Credit.OnArrived(frame.Rest.Length, roundTrip, now);
        counters.OnChunkReceived(_lastCarrier = carrier, frame.Rest.Length, stream.Messages - before);
        if (!isKept)
        {
            // No ack will bring the status of what was kept.
            _isStatusDue |= stream.Messages != before;
            stream.AwaitsResend |= carrier != Carrier.Udp;
        }

        return isKept;
    }

    public void OnUnreliable(ReadOnlySpan<byte> payload)
    {
        if (payload.Length > StreamLayout.MaxUnreliableSize)
        {
            throw new PeerViolationException("it sent an unreliable message that is too large");
        }

        sink.DeliverUnreliable(payload);
    }

    /// <summary>Gives the credit that is due, and returns when to do so again.</summary>
    /// <exception cref="PeerViolationException">A message is not allowed, or has stalled.</exception>
    public long Run(long roundTrip, long now)
    {
        long deadline = Time.Never;
        ReceiveStream? previous = null;
        for (ReceiveStream? stream = _active; stream is not null; stream = stream.NextActive)
        {
            // The reader is looked at first, since it may take the last message while the stream is updated.
            bool hadUnread = stream.HasUnread;
            long dueAt = Update(stream, roundTrip, now);
            dueAt = Math.Min(dueAt, stream.CheckProgress(context.Settings, isExcused: IsRefused(stream), now));
            deadline = Math.Min(deadline, dueAt);
            if (dueAt < Time.Never || hadUnread || stream.HasUnread || stream.IsMidMessage)
            {
                previous = stream;
            }
            else
            {
                Deactivate(stream, previous);
            }
        }

        return deadline;
    }

    /// <summary>True once after each change that the peer must be told of.</summary>
    public bool TakeStatusRequest() => Take(ref _isStatusDue);

    /// <summary>
    /// True once when there is room for bytes that a socket brought in vain. The peer sends those again only when the
    /// socket closes.
    /// </summary>
    public bool TakeResendRequest() => Take(ref _isResendDue);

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
        (_streams, _active) = ([], null);
        Array.ForEach(streams, stream => stream.Abandon());
        void Release() => Array.ForEach(streams, stream => stream.Credit.Release());
        if (hasUnread)
        {
            return Release;
        }

        Release();
        return null;
    }

    private static bool Take(ref bool request)
    {
        bool wasMade = request;
        request = false;
        return wasMade;
    }

    private long Update(ReceiveStream stream, long roundTrip, long now)
    {
        (long limit, int messages) = (stream.Credit.Limit, stream.Messages);
        if (!IsRefused(stream))
        {
            stream.DeliverWaiting();
        }

        if (stream.Messages != messages)
        {
            counters.OnChunkReceived(_lastCarrier, 0, stream.Messages - messages);
        }

        long deadline = stream.UpdateCredit(roundTrip, now);
        _isStatusDue |= stream.Credit.Limit > limit || stream.Messages != messages;
        if (stream.AwaitsResend && stream.HasRoomAgain)
        {
            (stream.AwaitsResend, _isResendDue) = (false, true);
        }

        // A peer that waits finds out by its polls that others have left memory. The node itself sends no polls.
        bool waitsUnpolled = _lastCarrier == Carrier.Local && (stream.Received == limit || stream.AwaitsResend);
        return waitsUnpolled ? Math.Min(deadline, now + context.Settings.PollInterval) : deadline;
    }

    private void Deactivate(ReceiveStream stream, ReceiveStream? previous)
    {
        if (previous is null)
        {
            _active = stream.NextActive;
        }
        else
        {
            previous.NextActive = stream.NextActive;
        }

        stream.IsActive = false;
        stream.ReleaseBuffers();
    }

    private bool AnyActive(Func<ReceiveStream, bool> test)
    {
        ReceiveStream? stream = _active;
        while (stream is not null && !test(stream))
        {
            stream = stream.NextActive;
        }

        return stream is not null;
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

        var credit = new Credit(index == StreamLayout.Replies ? lanes.ForReplies() : lanes);
        var opened = new ReceiveStream(index, credit, sink, context.Buffers, context.Settings.MaxMessageSize);
        _streams = [.. _streams, opened];
        return opened;
    }
}
