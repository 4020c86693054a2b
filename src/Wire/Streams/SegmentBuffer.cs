using System.Diagnostics;
using Wire.Primitives;

namespace Wire.Streams;

/// <summary>
/// Bytes in a chain of segments, from offset <see cref="Start"/> to <see cref="End"/>. Changes need the owner's lock.
/// Whoever alone takes bytes away may read without it, below an <see cref="End"/> that it saw under the lock.
/// </summary>
internal class SegmentBuffer(BufferPool pool, long start = 0)
{
    private const int SmallMessage = 512;

    private Segment? _head;
    private Segment? _tail;
    private Segment? _cursor;

    public long Start { get; private set; } = start;

    public long End { get; protected set; } = start;

    /// <summary>Links followed to find offsets. The count must stay in proportion to the bytes.</summary>
    public long LinksFollowed { get; private set; }

    /// <summary>The size of its segments, unless some were spliced in.</summary>
    public long Memory => _tail is null ? 0 : _tail.Start + _tail.Bytes.Length - _head!.Start;

    protected BufferPool Pool => pool;

    /// <param name="bytes">What to add.</param>
    /// <param name="largeFrom">A new segment is a large one if the buffer then holds more than this.</param>
    public void Append(ReadOnlySpan<byte> bytes, int largeFrom)
    {
        if (bytes.TryCopyTo(TailRoom()))
        {
            End += bytes.Length;
        }
        else
        {
            AppendAcrossSegments([], bytes, largeFrom);
        }
    }

    /// <summary>Moves another buffer's segments to the end of this one.</summary>
    public void Splice(SegmentBuffer other)
    {
        for (Segment? segment = other._head; segment is not null; segment = segment.Next)
        {
            segment.Start += End - other.Start;
        }

        Link(other._head!, other._tail!);
        End += other.End - other.Start;
    }

    public void CopyTo(long offset, Span<byte> destination)
    {
        while (!destination.IsEmpty)
        {
            ReadOnlySpan<byte> bytes = BytesAt(offset);
            int count = Math.Min(bytes.Length, destination.Length);
            bytes[..count].CopyTo(destination);
            destination = destination[count..];
            offset += count;
        }
    }

    public void ReleaseUpTo(long boundary)
    {
        Debug.Assert(boundary >= Start && boundary <= End, "Only what is held can be released.");
        Start = boundary;
        while (_head is not null && (_head.Next?.Start ?? End) <= boundary)
        {
            _cursor = _cursor == _head ? null : _cursor;
            _head = pool.Return(_head);
        }

        _head?.Previous = null;
        _tail = _head is null ? null : _tail;
    }

    /// <summary>Moves the bytes below a boundary into an empty buffer, copying at most one segment.</summary>
    protected void MoveTo(SegmentBuffer detached, long boundary)
    {
        (detached.Start, detached.End) = (Start, boundary);
        while (_head is { } segment && segment.Start < boundary)
        {
            if ((segment.Next?.Start ?? End) > boundary)
            {
                Segment copy = pool.Rent(segment.Bytes.Length, segment.Start);
                segment.Bytes.CopyTo(copy.Bytes, 0);
                detached.Link(copy, copy);
                break;
            }

            _head = segment.Next;
            segment.Next = null;
            detached.Link(segment, segment);
        }

        Start = boundary;
        _cursor = null;
        _head?.Previous = null;
        _tail = _head is null ? null : _tail;
    }

    protected Span<byte> TailRoom() => _tail is { } tail ? tail.Bytes.AsSpan((int)(End - tail.Start)) : default;

    protected void AppendAcrossSegments(ReadOnlySpan<byte> prefix, ReadOnlySpan<byte> payload, int largeFrom)
    {
        // Renting comes first, so that running out of memory leaves no half message behind.
        Segment? first = null;
        Segment? last = null;
        Span<byte> room = TailRoom();
        long end = End + prefix.Length + payload.Length;
        for (long covered = End + room.Length; covered < end; covered += last.Bytes.Length)
        {
            Segment segment = pool.Rent(end - Start > largeFrom ? BufferPool.LargeSize : 0, covered);
            if (end - End < SmallMessage && segment.Bytes.Length == BufferPool.LargeSize)
            {
                // The loop's core read these cache lines last. Claiming them in one sweep spares each small message
                // a cache miss under the lock.
                segment.Bytes.AsSpan().Clear();
            }

            first ??= segment;
            segment.Previous = last;
            last?.Next = segment;
            last = segment;
        }

        Segment? next = first;
        Spread(prefix, ref room, ref next);
        Spread(payload, ref room, ref next);
        Link(first!, last!);
        End = end;
    }

    private static void Spread(scoped ReadOnlySpan<byte> bytes, ref Span<byte> room, ref Segment? next)
    {
        while (!bytes.IsEmpty)
        {
            if (room.IsEmpty)
            {
                room = next!.Bytes;
                next = next.Next;
            }

            int count = Math.Min(bytes.Length, room.Length);
            bytes[..count].CopyTo(room);
            bytes = bytes[count..];
            room = room[count..];
        }
    }

    private void Link(Segment first, Segment last)
    {
        first.Previous = _tail;

        // The loop follows this link without the lock, so the segments must be complete before it shows.
        Interlocked.MemoryBarrier();
        _head ??= first;
        _tail?.Next = first;
        _tail = last;
    }

    /// <summary>
    /// From an offset to the end of its segment, which in the last one may lie beyond what is written.
    /// </summary>
    protected ReadOnlySpan<byte> BytesAt(long offset)
    {
        // Each acknowledgement looks at the first message's header, and must leave the cursor where sending goes on.
        Segment segment = _head!;
        Segment? next = segment.Next;
        if (next is not null && next.Start <= offset)
        {
            for (segment = _cursor ?? next; segment.Start > offset; LinksFollowed++)
            {
                segment = segment.Previous!;
            }

            for (; (next = segment.Next) is not null && next.Start <= offset; LinksFollowed++)
            {
                segment = next;
            }

            if (segment != _cursor)
            {
                _cursor = segment;
            }
        }

        int end = next is null ? segment.Bytes.Length : (int)(next.Start - segment.Start);
        return segment.Bytes.AsSpan()[(int)(offset - segment.Start)..end];
    }
}
