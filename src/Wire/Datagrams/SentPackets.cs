using System.Runtime.CompilerServices;
using Wire.Primitives;
using Wire.Streams;

namespace Wire.Datagrams;

/// <summary>What is kept of an ack-eliciting packet: enough to send its contents again in new packets.</summary>
internal struct SentPacket
{
    public const int MaxChunks = 3;

    public long Number;
    public long SentAt;
    public DeliveryMark Mark;

    /// <summary>0 once the packet is acknowledged or lost.</summary>
    public int Size;
    public byte ChunkCount;
    public bool HasCredit;
    public bool IsMtuProbe;
    public ChunkArray Chunks;

    [InlineArray(MaxChunks)]
    public struct ChunkArray
    {
        private Chunk _first;
    }
}

/// <summary>
/// The packets in flight, oldest first, in a ring that grows with the window and shrinks when it is idle.
/// </summary>
internal sealed class SentPackets
{
    public const int MaxCount = 32 * 1024;

    private const int SmallestRing = 2;
    private const int MaxSpareRings = 1_024;

    // Most peers have nothing in flight most of the time, so a loop's peers share their smallest rings.
    [ThreadStatic]
    private static Stack<SentPacket[]>? _spareRings;

    private SentPacket[] _ring = [];
    private int _first;

    /// <summary>Counts settled packets too, unless they are the oldest.</summary>
    public int Count { get; private set; }

    public ref SentPacket this[int index] => ref _ring[(_first + index) & (_ring.Length - 1)];

    public void Add(in SentPacket packet)
    {
        if (_ring.Length == 0 && _spareRings is { Count: > 0 } spare)
        {
            _ring = spare.Pop();
        }

        if (Count == _ring.Length)
        {
            var ring = new SentPacket[Math.Max(SmallestRing, Count * 2)];
            for (int index = 0; index < Count; index++)
            {
                ring[index] = this[index];
            }

            (_ring, _first) = (ring, 0);
        }

        this[Count++] = packet;
    }

    /// <summary>The index of the newest packet with at most this number, or -1.</summary>
    public int IndexAtOrBelow(long number)
    {
        int low = 0;
        for (int high = Count; low < high;)
        {
            int middle = (low + high) / 2;
            (low, high) = this[middle].Number <= number ? (middle + 1, high) : (low, middle);
        }

        return low - 1;
    }

    public void DropSettled()
    {
        for (; Count > 0 && this[0].Size == 0; Count--)
        {
            _first = (_first + 1) & (_ring.Length - 1);
        }

        if (Count == 0 && _ring.Length == SmallestRing)
        {
            if ((_spareRings ??= []).Count < MaxSpareRings)
            {
                _spareRings.Push(_ring);
            }

            Shrink();
        }
    }

    public bool CanShrink => Count == 0 && _ring.Length > SmallestRing;

    public void Shrink() => (_ring, _first) = ([], 0);
}
