using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams;

/// <summary>Where whole messages go.</summary>
internal interface IMessageSink
{
    /// <summary>The node takes no more messages, except replies.</summary>
    bool IsRefusing { get; }

    /// <summary>Whether a message of this stream outlives its delivery, and so needs an array of its own.</summary>
    bool Keeps(int stream);

    /// <summary>Takes a message, and sees to it that its extent is given back to the credit once it is read.</summary>
    /// <param name="stream">Where it came.</param>
    /// <param name="header">What it is.</param>
    /// <param name="payload">Valid during the call.</param>
    /// <param name="owned">The same bytes in an array that the sink may keep, if there is one.</param>
    /// <param name="credit">The stream's credit.</param>
    void Deliver(int stream, in MessageHeader header, ReadOnlySpan<byte> payload, byte[]? owned, Credit credit);

    /// <summary>
    /// Takes messages that came in one piece, or returns false to get them one by one. One of the reserved kind comes
    /// alone.
    /// </summary>
    bool TryDeliver(int stream, in MessageRun run, Credit credit) => false;

    void DeliverUnreliable(ReadOnlySpan<byte> payload);
}

/// <summary>Turns chunks, in any order and with any repeats, back into one stream's messages.</summary>
internal sealed class ReceiveStream(int index, Credit credit, IMessageSink sink, BufferPool pool, int maxMessageSize)
{
    /// <summary>A message's array is at most this many times what has come, whatever length it claims.</summary>
    private const int GrowthFactor = 32;

    /// <summary>
    /// Progress counts only in steps of this fraction of a message. Otherwise a trickle could hold memory for days.
    /// </summary>
    private const int StepsPerMessage = 64;

    /// <summary>A run of several messages fits a small segment.</summary>
    private const int MaxRunSize = BufferPool.SmallSize;

    private Reassembly? _ahead;
    private PartialMessage? _partial;
    private Progress? _progress;

    public int Index => index;

    public Credit Credit => credit;

    /// <summary>The in-order offset.</summary>
    public long Received { get; private set; }

    /// <summary>Whole messages so far. It may wrap.</summary>
    public int Messages { get; private set; }

    /// <summary>Links the streams that <see cref="IncomingStreams"/> attends to.</summary>
    public ReceiveStream? NextActive { get; set; }

    public bool IsActive { get; set; }

    /// <summary>Bytes were turned away that came by a carrier which does not repeat them by itself.</summary>
    public bool AwaitsResend { get; set; }

    public bool IsMidMessage => _partial is { Filled: > 0 } || _ahead is not null;

    public bool HasUnread => credit.Read < Whole;

    /// <summary>When a half-received message that holds memory last moved on, or <see cref="Time.Never"/>.</summary>
    public long ProgressedAt => _progress?.At ?? Time.Never;

    /// <summary>Whether it is worth having the bytes that were turned away sent again.</summary>
    public bool HasRoomAgain => credit.MayHoldUpTo >= (HasUnread ? credit.Limit : Math.Min(credit.Limit, PartialEnd));

    /// <summary>The end of the last whole message.</summary>
    public long Whole => Received - (_partial?.Filled ?? 0);

    private long PartialEnd => _partial?.Header is { } header ? Whole + header.Extent : 0;

    /// <summary>False if there was no memory for some of the bytes, which the peer must then send again.</summary>
    public bool Receive(long offset, ReadOnlySpan<byte> bytes)
    {
        long end = offset + bytes.Length;
        if (end > credit.Limit)
        {
            throw new PeerViolationException("it sent more than its credit");
        }

        // Messages that need no queue make room for the next ones as they are delivered.
        for (long start = Math.Max(offset, Received); start < end;)
        {
            long kept = credit.Admit(start, end);
            if (kept <= start)
            {
                return false;
            }

            Keep(start, bytes[(int)(start - offset)..(int)(kept - offset)]);
            start = Math.Max(kept, Received);
        }

        return true;
    }

    /// <summary>Delivers what waits in order, as far as the receive queue has room for it.</summary>
    public void DeliverWaiting()
    {
        while (_ahead is not null && _ahead.AdvanceTo(Received) is { IsEmpty: false } bytes && Parse(bytes).IsEmpty)
        {
        }

        if (_ahead is { IsEmpty: true })
        {
            ReleaseAhead();
        }
    }

    /// <summary>Returns when to do so again.</summary>
    public long UpdateCredit(long roundTrip, long now)
    {
        long arrived = Received + (_ahead?.BytesBeyond(Received) ?? 0);
        long deadline = credit.Update(new Arrivals(Whole, arrived, PartialEnd, _ahead is not null), roundTrip, now);
        WatchProgress(now);

        // If the reader has emptied the queue just now, no read is left to wake the loop.
        bool canDeliver = _ahead is not null && !HasUnread && !sink.IsRefusing && !_ahead.AdvanceTo(Received).IsEmpty;
        return canDeliver ? now : deadline;
    }

    /// <summary>Returns when to check again. A stall matters only while others wait.</summary>
    /// <exception cref="PeerViolationException">A message has stalled.</exception>
    public long CheckProgress(Settings settings, bool isExcused, long now)
    {
        long stalledAt = Math.Min(Time.Never, ProgressedAt + settings.ReservationTimeout);
        if (stalledAt <= now && credit.KeepsOthersWaiting && !isExcused)
        {
            throw new PeerViolationException(
                "it stalled in the middle of a large message while others waited for the memory");
        }

        return stalledAt > now ? stalledAt : now + settings.PollInterval;
    }

    /// <summary>Drops what will never be a whole message, and what an idle stream has no use for.</summary>
    public void ReleaseBuffers()
    {
        ReleaseAhead();
        _partial?.Clear();
        (_partial, _progress) = (null, null);
    }

    public void Abandon()
    {
        credit.Abandon(Whole);
        ReleaseBuffers();
    }

    private void Keep(long offset, ReadOnlySpan<byte> bytes)
    {
        if (offset == Received)
        {
            bytes = Parse(bytes);
            offset = Received;
            DeliverWaiting();
        }

        if (!bytes.IsEmpty)
        {
            (_ahead ??= new Reassembly(pool)).Add(offset, bytes);
        }
    }

    /// <summary>Returns the bytes that are left when the receive queue has no room for another message.</summary>
    private ReadOnlySpan<byte> Parse(ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty && credit.AdmitMessages() is > 0 and int room)
        {
            int before = Messages;
            bytes = Parse(bytes, room);
            credit.OnDelivered(Messages - before);
        }

        return bytes;
    }

    private ReadOnlySpan<byte> Parse(ReadOnlySpan<byte> bytes, int mostMessages)
    {
        for (int last = Messages + mostMessages; !bytes.IsEmpty && Messages != last;)
        {
            int used;
            if (_partial is { Filled: > 0 })
            {
                used = Fill(_partial, bytes);
            }
            else if (MessageHeader.TryRead(bytes, out MessageHeader header) && header.Extent <= bytes.Length)
            {
                // The usual case: whole messages, delivered from the packet that brought them.
                Check(header);
                MessageRun run = CutRun(bytes, header, last - Messages);
                used = run.Bytes.Length;
                Messages += run.Count;
                Deliver(run);
            }
            else
            {
                used = Fill(_partial ??= new PartialMessage(pool), bytes);
            }

            Received += used;
            bytes = bytes[used..];
        }

        return bytes;
    }

    /// <summary>The first message, and the ordinary ones that follow it.</summary>
    private MessageRun CutRun(ReadOnlySpan<byte> bytes, in MessageHeader first, int mostMessages)
    {
        int end = first.Extent;
        int count = 1;
        int limit = first.Kind == MessageKind.Reserved ? end : Math.Min(bytes.Length, MaxRunSize);
        while (count < mostMessages
            && MessageHeader.TryRead(bytes[end..], out MessageHeader next)
            && next.Extent <= limit - end
            && next.Kind != MessageKind.Reserved
            && IsAllowed(next))
        {
            end += next.Extent;
            count++;
        }

        return new MessageRun(bytes[..end], count);
    }

    private void Deliver(in MessageRun run)
    {
        if (sink.TryDeliver(index, run, credit))
        {
            return;
        }

        for (ReadOnlySpan<byte> rest = run.Bytes; !rest.IsEmpty;)
        {
            ReadOnlySpan<byte> payload = MessageRun.TakeFirst(ref rest, out MessageHeader header);
            sink.Deliver(index, header, payload, owned: null, credit);
        }
    }

    private int Fill(PartialMessage partial, ReadOnlySpan<byte> bytes)
    {
        long start = Whole;
        int used = partial.Header is null ? partial.FillHeader(bytes) : 0;
        if (partial.Header is not { } header)
        {
            return used;
        }

        Check(header);
        int count = Math.Min(bytes.Length - used, header.Length - partial.BodyFilled);
        long filled = partial.BodyFilled + count;
        bool deservesArray = header.Length <= Math.Max(BufferPool.SmallSize, filled * GrowthFactor);
        if (!partial.HasArray && deservesArray && credit.TryHoldAhead(start + header.Extent))
        {
            partial.MoveToArray(sink.Keeps(index));
        }

        partial.FillBody(bytes.Slice(used, count));
        if (filled == header.Length)
        {
            Messages++;
            sink.Deliver(index, header, partial.Body, partial.Owned, credit);
            partial.Clear();
        }

        return used + count;
    }

    private void WatchProgress(long now)
    {
        long step = Math.Max(PartialEnd - Whole, StreamLayout.Allowance) / StepsPerMessage;
        if (credit.WaitsForMemory || !IsMidMessage || HasUnread || !credit.HoldsMemory)
        {
            _progress?.At = Time.Never;
        }
        else if (ProgressedAt == Time.Never || Received - _progress!.Received >= step)
        {
            _progress ??= new Progress();
            (_progress.At, _progress.Received) = (now, Received);
        }
    }

    private void ReleaseAhead()
    {
        _ahead?.Release();
        _ahead = null;
    }

    private bool IsAllowed(in MessageHeader header) => !header.Exceeds(maxMessageSize, index) && Belongs(header.Kind);

    private bool Belongs(MessageKind kind) =>
        kind == MessageKind.Reserved || (kind == MessageKind.Reply) == (index == StreamLayout.Replies);

    private void Check(in MessageHeader header)
    {
        if (!IsAllowed(header))
        {
            Refuse(header);
        }
    }

    private void Refuse(in MessageHeader header) => throw new PeerViolationException(header.Length > maxMessageSize
        ? $"it began a message of {header.Length} bytes, above the limit of {maxMessageSize}"
        : "it sent a message on the wrong kind of stream");

    private sealed class Progress
    {
        public long At { get; set; }

        public long Received { get; set; }
    }
}
