namespace Wire.Streams;

/// <summary>Half-open ranges of offsets: sorted, apart from each other, and no more than a fixed number.</summary>
internal sealed class RangeSet(int capacity)
{
    private readonly List<(long Start, long End)> _ranges = [];

    public int Count => _ranges.Count;

    public (long Start, long End) this[int index] => _ranges[index];

    public bool Contains(long offset) =>
        FirstEndingAtOrAfter(offset + 1) is var index && index < _ranges.Count && _ranges[index].Start <= offset;

    /// <summary>False, with nothing changed, if this would be one range too many.</summary>
    public bool TryAdd(long start, long end)
    {
        int first = FirstEndingAtOrAfter(start);
        int last = first;
        for (; last < _ranges.Count && _ranges[last].Start <= end; last++)
        {
            start = Math.Min(start, _ranges[last].Start);
            end = Math.Max(end, _ranges[last].End);
        }

        if (last == first && _ranges.Count == capacity)
        {
            return false;
        }

        _ranges.RemoveRange(first, last - first);
        _ranges.Insert(first, (start, end));
        return true;
    }

    /// <summary>Adds the range, widened to touch a neighbour if the set is full.</summary>
    public void Cover(long start, long end)
    {
        if (!TryAdd(start, end))
        {
            int next = FirstEndingAtOrAfter(start);
            _ = next < _ranges.Count ? TryAdd(start, _ranges[next].Start) : TryAdd(_ranges[^1].End, end);
        }
    }

    public void RemoveBelow(long offset)
    {
        _ranges.RemoveRange(0, FirstEndingAtOrAfter(offset + 1));
        if (_ranges.Count > 0 && _ranges[0].Start < offset)
        {
            _ranges[0] = (offset, _ranges[0].End);
        }
    }

    private int FirstEndingAtOrAfter(long offset)
    {
        int low = 0;
        for (int high = _ranges.Count; low < high;)
        {
            int middle = (low + high) / 2;
            (low, high) = _ranges[middle].End < offset ? (middle + 1, high) : (low, middle);
        }

        return low;
    }
}
