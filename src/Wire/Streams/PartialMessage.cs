using System.Buffers;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams;

/// <summary>
/// A message that comes in several chunks. Its body is kept in segments, which take no more memory than has arrived,
/// until it is given an array of its whole length.
/// </summary>
internal sealed class PartialMessage(BufferPool pool)
{
    /// <summary>From here on a large segment, half empty, wastes little.</summary>
    private const int LargeSegmentsFrom = 8 * BufferPool.LargeSize;

    private readonly byte[] _headerBytes = new byte[MessageHeader.MaxSize];
    private int _headerFilled;
    private Segment? _first;
    private Segment? _last;
    private byte[]? _array;
    private bool _isRented;

    /// <summary>Null until all of it has come.</summary>
    public MessageHeader? Header { get; private set; }

    public int BodyFilled { get; private set; }

    /// <summary>The bytes that have come, with the header's.</summary>
    public int Filled => _headerFilled + BodyFilled;

    public bool HasArray => _array is not null;

    public ReadOnlySpan<byte> Body => _array.AsSpan(0, BodyFilled);

    /// <summary>The body, if it is in an array that may be kept.</summary>
    public byte[]? Owned => _isRented ? null : _array;

    /// <summary>Returns how many of the bytes belong to the header.</summary>
    public int FillHeader(ReadOnlySpan<byte> bytes)
    {
        int before = _headerFilled;
        int count = Math.Min(bytes.Length, MessageHeader.MaxSize - before);
        bytes[..count].CopyTo(_headerBytes.AsSpan(before));
        _headerFilled += count;
        if (MessageHeader.TryRead(_headerBytes.AsSpan(0, _headerFilled), out MessageHeader header))
        {
            (Header, _headerFilled) = (header, header.Size);
        }

        return _headerFilled - before;
    }

    public void MoveToArray(bool willBeKept)
    {
        int length = Header!.Value.Length;
        _isRented = !willBeKept;
        _array = willBeKept ? GC.AllocateUninitializedArray<byte>(length) : ArrayPool<byte>.Shared.Rent(length);
        for (; _first is not null; _first = pool.Return(_first))
        {
            int start = (int)_first.Start;
            _first.Bytes.AsSpan(0, Math.Min(_first.Bytes.Length, BodyFilled - start)).CopyTo(_array.AsSpan(start));
        }

        _last = null;
    }

    public void FillBody(ReadOnlySpan<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            Span<byte> room = _array is null ? RoomInSegments() : _array.AsSpan(BodyFilled);
            int count = Math.Min(bytes.Length, room.Length);
            bytes[..count].CopyTo(room);
            bytes = bytes[count..];
            BodyFilled += count;
        }
    }

    /// <summary>Gives the buffers back, and is then ready for the next message.</summary>
    public void Clear()
    {
        while (_first is not null)
        {
            _first = pool.Return(_first);
        }

        if (_isRented && _array is not null)
        {
            ArrayPool<byte>.Shared.Return(_array);
        }

        (_last, _array, Header) = (null, null, null);
        _headerFilled = BodyFilled = 0;
    }

    private Span<byte> RoomInSegments()
    {
        if (_last is null || BodyFilled - _last.Start == _last.Bytes.Length)
        {
            int size = BodyFilled < LargeSegmentsFrom ? BufferPool.SmallSize : BufferPool.LargeSize;
            Segment added = pool.Rent(size, BodyFilled);
            _last?.Next = added;
            _first ??= added;
            _last = added;
        }

        return _last.Bytes.AsSpan((int)(BodyFilled - _last.Start));
    }
}
