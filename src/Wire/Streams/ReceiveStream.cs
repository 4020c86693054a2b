using System.Buffers;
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

    void DeliverUnreliable(ReadOnlySpan<byte> payload);
}

/// <summary>Turns chunks, in any order and with any repeats, back into one stream's messages.</summary>
internal sealed class ReceiveStream(int index, Credit credit, IMessageSink sink, BufferPool pool, int maxMessageSize)
{
    /// <summary>
    /// A message's buffer is at most this many times what has arrived of it, whatever length it claims.
    /// </summary>
    private const int GrowthFactor = 32;

    private byte[]? _headerBytes;
    private Reassembly? _ahead;
    private int _headerFilled;
    private MessageHeader? _partial;
    private byte[] _body = [];
    private bool _bodyIsRented;
    private int _bodyFilled;

    public int Index => index;

    public Credit Credit => credit;

    /// <summary>The in-order offset.</summary>
    public long Received { get; private set; }

    /// <summary>Whole messages so far.</summary>
    public long Messages { get; private set; }

    public bool IsMidMessage => _headerFilled > 0 || _partial is not null || _ahead is not null;

    public bool HasUnread =>
        credit.Read < Received - (_partial is { } header ? header.Size + _bodyFilled : _headerFilled);

    public void Receive(long offset, ReadOnlySpan<byte> bytes)
    {
        long end = offset + bytes.Length;
        if (end > credit.Limit)
        {
            throw new PeerViolationException("it sent more than its credit");
        }

        if (end <= Received || bytes.IsEmpty)
        {
            return;
        }

        if (offset > Received)
        {
            (_ahead ??= new Reassembly(pool)).Add(offset, bytes);
            return;
        }

        bytes = bytes[(int)(Received - offset)..];
        while (!bytes.IsEmpty)
        {
            Parse(bytes);
            bytes = _ahead is null ? default : _ahead.AdvanceTo(Received);
        }

        if (_ahead is { IsEmpty: true })
        {
            ReleaseAhead();
        }
    }

    /// <summary>Returns whether the limit rose.</summary>
    public bool UpdateCredit(long roundTrip, long now) => credit.Update(
        Received,
        _partial is { } header ? (Received - _bodyFilled + header.Length, header.Extent) : default,
        roundTrip,
        now);

    /// <summary>Drops what will never be a whole message.</summary>
    public void Abandon()
    {
        ReleaseAhead();
        ReplaceBody([], rented: false);
        credit.Abandon(Received);
    }

    private void Parse(ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            int used;
            if (_partial is { } partial)
            {
                used = FillBody(partial, bytes);
            }
            else if (_headerFilled == 0
                && MessageHeader.TryRead(bytes, out MessageHeader header)
                && header.Extent <= bytes.Length)
            {
                // The usual case: a whole message, delivered from the packet that brought it.
                used = header.Extent;
                Check(header);
                Messages++;
                sink.Deliver(index, header, bytes[header.Size..used], null, credit);
            }
            else
            {
                used = FillHeader(bytes);
            }

            Received += used;
            bytes = bytes[used..];
        }
    }

    private int FillHeader(ReadOnlySpan<byte> bytes)
    {
        int before = _headerFilled;
        int count = Math.Min(bytes.Length, MessageHeader.MaxSize - before);
        _headerBytes ??= new byte[MessageHeader.MaxSize];
        bytes[..count].CopyTo(_headerBytes.AsSpan(before));
        if (!MessageHeader.TryRead(_headerBytes.AsSpan(0, before + count), out MessageHeader header))
        {
            _headerFilled += count;
            return count;
        }

        Check(header);
        (_partial, _headerFilled) = (header, 0);
        return header.Size - before + FillBody(header, bytes[(header.Size - before)..]);
    }

    private int FillBody(in MessageHeader header, ReadOnlySpan<byte> bytes)
    {
        int count = Math.Min(bytes.Length, header.Length - _bodyFilled);
        if (_bodyFilled + count > _body.Length)
        {
            Grow(header, _bodyFilled + count);
        }

        bytes[..count].CopyTo(_body.AsSpan(_bodyFilled));
        _bodyFilled += count;
        if (_bodyFilled == header.Length)
        {
            Messages++;
            sink.Deliver(index, header, _body.AsSpan(0, _bodyFilled), _bodyIsRented ? null : _body, credit);
            ReplaceBody([], rented: false);
            (_partial, _bodyFilled) = (null, 0);
        }

        return count;
    }

    private void Grow(in MessageHeader header, int needed)
    {
        // Until the budget holds the message, the buffer only keeps up with its bytes.
        int growth = credit.Covers(header.Extent, Received) ? GrowthFactor : 1;
        int size = (int)Math.Min(header.Length, (long)needed * growth);
        bool rent = size < header.Length || !sink.Keeps(index);
        byte[] body = rent ? ArrayPool<byte>.Shared.Rent(size) : GC.AllocateUninitializedArray<byte>(size);
        _body.AsSpan(0, _bodyFilled).CopyTo(body);
        ReplaceBody(body, rent);
    }

    private void ReplaceBody(byte[] body, bool rented)
    {
        if (_bodyIsRented)
        {
            ArrayPool<byte>.Shared.Return(_body);
        }

        (_body, _bodyIsRented) = (body, rented);
    }

    private void ReleaseAhead()
    {
        _ahead?.Release();
        _ahead = null;
    }

    private void Check(in MessageHeader header)
    {
        bool isOnWrongStream = header.Kind != MessageKind.Reserved
            && (header.Kind == MessageKind.Reply) != (index == StreamLayout.Replies);
        if (header.Length > maxMessageSize || isOnWrongStream)
        {
            Refuse(header);
        }
    }

    private void Refuse(in MessageHeader header) => throw new PeerViolationException(header.Length > maxMessageSize
        ? $"it began a message of {header.Length} bytes, above the limit of {maxMessageSize}"
        : "it sent a message on the wrong kind of stream");
}
