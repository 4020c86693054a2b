using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams;

/// <summary>Whole messages, back to back. Senders add them, and only the loop takes any away.</summary>
internal sealed class MessageBuffer(BufferPool pool, long start = 0) : SegmentBuffer(pool, start)
{
    public void Append(in MessageHeader header, ReadOnlySpan<byte> payload)
    {
        Span<byte> room = TailRoom();
        if (room.Length >= header.Extent)
        {
            header.Write(room);
            payload.CopyTo(room[header.Size..]);
            End += header.Extent;
        }
        else
        {
            AppendAcrossSegments(header, payload);
        }
    }

    public MessageHeader HeaderAt(long offset)
    {
        Span<byte> bytes = stackalloc byte[MessageHeader.MaxSize];
        CopyTo(offset, bytes[..MessageHeader.MinSize]);
        if (!MessageHeader.TryRead(bytes[..MessageHeader.MinSize], out MessageHeader header))
        {
            CopyTo(offset, bytes);
            MessageHeader.TryRead(bytes, out header);
        }

        return header;
    }

    /// <summary>The end of the last message that lies wholly below <paramref name="limit"/>.</summary>
    public long LastBoundary(long limit, out int messages)
    {
        long offset = Start;
        messages = 0;
        while (offset < limit)
        {
            ReadOnlySpan<byte> bytes = BytesAt(offset);
            bytes = bytes[..(int)Math.Min(bytes.Length, limit - offset)];
            MessageHeader header;
            while (MessageHeader.TryRead(bytes, out header) && header.Extent < bytes.Length)
            {
                bytes = bytes[header.Extent..];
                offset += header.Extent;
                messages++;
            }

            long end = offset + HeaderAt(offset).Extent;
            if (end > limit)
            {
                break;
            }

            offset = end;
            messages++;
        }

        return offset;
    }

    /// <summary>Moves the messages below a boundary into a buffer of their own.</summary>
    public MessageBuffer DetachUpTo(long boundary)
    {
        var detached = new MessageBuffer(Pool);
        MoveTo(detached, boundary);
        return detached;
    }

    private void AppendAcrossSegments(in MessageHeader header, ReadOnlySpan<byte> payload)
    {
        Span<byte> prefix = stackalloc byte[header.Size];
        header.Write(prefix);
        AppendAcrossSegments(prefix, payload, largeFrom: BufferPool.SmallSize);
    }
}
