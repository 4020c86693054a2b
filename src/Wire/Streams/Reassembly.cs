using System.Numerics;
using System.Runtime.InteropServices;
using Wire.Primitives;

namespace Wire.Streams;

/// <summary>
/// Bytes that came ahead of a gap. Pages are taken only where bytes fall, and credit bounds where that can be.
/// Each page ends with a bit for each of its bytes, so a chunk costs the same however many gaps a peer leaves.
/// </summary>
internal sealed class Reassembly(BufferPool pool)
{
    public const int PageSize = Words * 64;

    private const int Words = BufferPool.SmallSize / (64 + sizeof(ulong));

    private readonly Dictionary<long, Segment> _pages = [];
    private long _lowestPage = long.MaxValue;
    private long _end;

    public bool IsEmpty { get; private set; } = true;

    /// <summary>About how many bytes wait. Bytes far ahead count for their pages, and not for the gap.</summary>
    public long BytesBeyond(long offset) => Math.Clamp(_end - offset, 0, (long)_pages.Count * PageSize);

    public void Add(long offset, ReadOnlySpan<byte> bytes)
    {
        _lowestPage = Math.Min(_lowestPage, offset / PageSize);
        _end = Math.Max(_end, offset + bytes.Length);
        IsEmpty = false;
        while (!bytes.IsEmpty)
        {
            (long number, long start) = Math.DivRem(offset, PageSize);
            if (!_pages.TryGetValue(number, out Segment? page))
            {
                _pages.Add(number, page = pool.Rent(PageSize, number * PageSize));
                BitsOf(page).Clear();
            }

            int count = Math.Min(bytes.Length, PageSize - (int)start);
            bytes[..count].CopyTo(page.Bytes.AsSpan((int)start));
            Mark(BitsOf(page), (int)start, (int)start + count);
            bytes = bytes[count..];
            offset += count;
        }
    }

    /// <summary>
    /// Frees all below an offset, and returns bytes that start there, if any. They are valid until the next call.
    /// </summary>
    public ReadOnlySpan<byte> AdvanceTo(long offset)
    {
        IsEmpty = offset >= _end;
        (long number, long start) = Math.DivRem(offset, PageSize);
        for (; _lowestPage < number; _lowestPage++)
        {
            if (_pages.Remove(_lowestPage, out Segment? passed))
            {
                pool.Return(passed);
            }
        }

        return _pages.TryGetValue(number, out Segment? page)
            ? page.Bytes.AsSpan()[(int)start..FirstGap(BitsOf(page), (int)start)]
            : default;
    }

    public void Release()
    {
        foreach (Segment page in _pages.Values)
        {
            pool.Return(page);
        }

        _pages.Clear();
    }

    private static Span<ulong> BitsOf(Segment page) =>
        MemoryMarshal.Cast<byte, ulong>(page.Bytes.AsSpan(PageSize, Words * sizeof(ulong)));

    private static void Mark(Span<ulong> bits, int start, int end)
    {
        while (start < end)
        {
            int count = Math.Min(end - start, 64 - (start % 64));
            bits[start / 64] |= ulong.MaxValue >> (64 - count) << (start % 64);
            start += count;
        }
    }

    private static int FirstGap(Span<ulong> bits, int start)
    {
        for (int word = start / 64; word < Words; start = ++word * 64)
        {
            ulong gaps = ~bits[word] >> (start % 64);
            if (gaps != 0)
            {
                return start + BitOperations.TrailingZeroCount(gaps);
            }
        }

        return PageSize;
    }
}
