using Wire.Protocol;
using Wire.Queues;

namespace Wire.Associations;

/// <summary>Bytes that came ahead of a gap. Pages are taken only where bytes fall, and credit bounds where that can be.</summary>
internal sealed class Reassembly(BufferPool pool)
{
    /// <summary>A gap takes a lost packet and a delivered one, and a sender has no more than this many pairs in flight.</summary>
    private const int MaxRanges = 16 * 1024;
    private const int PageSize = BufferPool.SmallSize;

    private readonly RangeSet _ranges = new(MaxRanges);
    private readonly Dictionary<long, Segment> _pages = [];
    private long _lowestPage = long.MaxValue;

    public bool IsEmpty => _ranges.Count == 0;

    public void Add(long offset, ReadOnlySpan<byte> bytes)
    {
        if (!_ranges.TryAdd(offset, offset + bytes.Length))
        {
            throw new PeerViolationException($"it left more than {MaxRanges} gaps in one lane");
        }

        _lowestPage = Math.Min(_lowestPage, offset / PageSize);
        while (!bytes.IsEmpty)
        {
            (long number, long start) = Math.DivRem(offset, PageSize);
            if (!_pages.TryGetValue(number, out Segment? page))
            {
                _pages.Add(number, page = pool.Rent(PageSize, number * PageSize));
            }

            int count = Math.Min(bytes.Length, PageSize - (int)start);
            bytes[..count].CopyTo(page.Bytes.AsSpan((int)start));
            bytes = bytes[count..];
            offset += count;
        }
    }

    /// <summary>Frees all below an offset, and returns bytes that start there, if any. They are valid until the next call.</summary>
    public ReadOnlySpan<byte> AdvanceTo(long offset)
    {
        _ranges.RemoveBelow(offset);
        (long number, long start) = Math.DivRem(offset, PageSize);
        for (; _lowestPage < number; _lowestPage++)
        {
            if (_pages.Remove(_lowestPage, out Segment? page))
            {
                pool.Return(page);
            }
        }

        return IsEmpty || _ranges[0].Start > offset
            ? default
            : _pages[number].Bytes.AsSpan((int)start, (int)Math.Min(PageSize - start, _ranges[0].End - offset));
    }

    public void Release()
    {
        foreach (Segment page in _pages.Values)
        {
            pool.Return(page);
        }

        _pages.Clear();
    }
}
