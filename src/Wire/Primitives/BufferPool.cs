namespace Wire.Primitives;

/// <summary>
/// A pooled buffer that holds part of a stream, from offset <see cref="Start"/> up to where <see cref="Next"/> starts.
/// </summary>
internal sealed class Segment(int size)
{
    public byte[] Bytes { get; } = GC.AllocateUninitializedArray<byte>(size);

    public long Start { get; set; }

    public Segment? Next { get; set; }

    public Segment? Previous { get; set; }
}

/// <summary>
/// Segments of two sizes. One thread rents and another returns, a few megabytes at a time, which overflows
/// ArrayPool's per-core stacks. The free lists serve the whole process; an instance counts what it has lent.
/// </summary>
internal sealed class BufferPool
{
    public const int SmallSize = 4 * 1024;
    public const int LargeSize = 64 * 1024;

    private static readonly FreeList Small = new(SmallSize, capacity: 2_048);
    private static readonly FreeList Large = new(LargeSize, capacity: 256);

    private int _outstanding;

    public int Outstanding => Volatile.Read(ref _outstanding);

    /// <summary>A small segment if that is enough, or else a large one.</summary>
    public Segment Rent(long wanted, long start)
    {
        Interlocked.Increment(ref _outstanding);
        Segment segment = (wanted <= SmallSize ? Small : Large).Take();
        segment.Start = start;
        return segment;
    }

    /// <summary>Takes a segment back, and returns the one that followed it.</summary>
    public Segment? Return(Segment segment)
    {
        Segment? next = segment.Next;
        segment.Next = segment.Previous = null;
        Interlocked.Decrement(ref _outstanding);
        (segment.Bytes.Length == SmallSize ? Small : Large).Add(segment);
        return next;
    }

    private sealed class FreeList(int size, int capacity)
    {
        private readonly Lock _gate = new();
        private readonly Stack<Segment> _free = new();

        public Segment Take()
        {
            lock (_gate)
            {
                if (_free.TryPop(out Segment? segment))
                {
                    return segment;
                }
            }

            return new Segment(size);
        }

        public void Add(Segment segment)
        {
            lock (_gate)
            {
                if (_free.Count < capacity)
                {
                    _free.Push(segment);
                }
            }
        }
    }
}
