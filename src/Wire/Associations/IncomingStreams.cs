using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;

namespace Wire.Associations;

/// <summary>An association's receiving half.</summary>
internal sealed class IncomingStreams(LocalNode node, Peer peer)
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
        peer.Counters.OnChunkReceived(carrier, frame.Rest.Length, stream.Messages - before);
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

    /// <summary>When to look again for a reservation that has stalled. One that hurts nobody may take its time.</summary>
    public long CheckReservations(long now)
    {
        long deadline = Time.Never;
        foreach (ReceiveStream stream in _streams)
        {
            long stalledAt = stream.Credit.ProgressedAt + node.Settings.ReservationTimeout;
            if (stalledAt <= now && stream.Credit.KeepsOthersWaiting && !IsRefused(stream))
            {
                throw new PeerViolationException("it stalled in the middle of a large message while others waited for the memory");
            }

            deadline = Math.Min(deadline, stalledAt > now ? stalledAt : now + node.Settings.PollInterval);
        }

        return deadline;
    }

    /// <summary>Every stream's status goes with every acknowledgement, so none needs a retransmission of its own.</summary>
    public void WriteStatus(ref FrameWriter writer)
    {
        foreach (ReceiveStream stream in _streams)
        {
            writer.WriteFrame(FrameType.Status, stream.Index, stream.Received, stream.Credit.Limit);
        }
    }

    /// <summary>Unread messages keep their share of the budget, or a peer could pile them up by starting over.</summary>
    public void Close()
    {
        bool hasUnread = HasUnread;
        ReceiveStream[] streams = _streams;
        _streams = [];
        Array.ForEach(streams, stream => stream.Abandon());
        void Release() => Array.ForEach(streams, stream => stream.Credit.Release());
        if (hasUnread)
        {
            node.HoldUntilRead(peer, Release);
        }
        else
        {
            Release();
        }
    }

    private bool IsRefused(ReceiveStream stream) => peer.Delivery.IsRefusing && stream.Index != Streams.Replies;

    private ReceiveStream Get(int index)
    {
        foreach (ReceiveStream stream in _streams)
        {
            if (stream.Index == index)
            {
                return stream;
            }
        }

        var credit = new Credit(node.Budget, index == Streams.Replies ? node.Budget.Replies : node.Budget.Messages, peer);
        _streams = [.. _streams, new ReceiveStream(index, credit, peer.Delivery, node.Selector.Buffers, node.Settings.MaxMessageSize)];
        return _streams[^1];
    }
}
