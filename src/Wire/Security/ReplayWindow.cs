using System.Numerics;

namespace Wire.Security;

/// <summary>
/// Which of the latest <see cref="Size"/> packet numbers have arrived, as a ring of bits. Anything older counts as a
/// repeat.
/// </summary>
internal sealed class ReplayWindow
{
    public const int Size = 2048;

    private const int WordBits = 64;
    private const int LastBit = WordBits - 1;

    // Null while the numbers have come in order from 0, as they do for most quiet peers.
    private ulong[]? _words;

    /// <summary>The highest number added, or -1.</summary>
    public long Largest { get; private set; } = -1;

    private long Oldest => Math.Max(0, Largest - Size + 1);

    public bool IsFresh(long number) => number > Largest || (number >= Oldest && (Read(number) & BitOf(number)) == 0);

    /// <summary>Records the number of an authentic packet. One that is not fresh changes nothing.</summary>
    public void Add(long number)
    {
        if (_words is null)
        {
            if (number <= Largest + 1)
            {
                Largest = Math.Max(Largest, number);
                return;
            }

            // Bits above the largest number are cleared as it passes them.
            _words = new ulong[Size / WordBits];
            Array.Fill(_words, ulong.MaxValue);
        }

        if (number > Largest)
        {
            Clear(Math.Max(Largest + 1, number - Size + 1), number);
            Largest = number;
        }

        if (number >= Oldest)
        {
            WordOf(number) |= BitOf(number);
        }
    }

    /// <summary>
    /// The highest run of consecutive added numbers, clipped to the window and to the two inclusive bounds.
    /// </summary>
    public bool TryGetRun(long atMost, long atLeast, out long first, out long last)
    {
        long floor = Math.Max(atLeast, Oldest);
        last = FindHighest(Math.Min(atMost, Largest), floor, added: true);
        first = FindHighest(last, floor, added: false) + 1;
        return last >= floor;
    }

    private static ulong BitOf(long number) => 1UL << (int)(number & LastBit);

    private ref ulong WordOf(long number) => ref _words![(number & (Size - 1)) / WordBits];

    private ulong Read(long number) => _words is null ? ulong.MaxValue : WordOf(number);

    private void Clear(long first, long last)
    {
        for (long remaining = last - first + 1; remaining > 0;)
        {
            int offset = (int)(first & LastBit);
            int count = (int)Math.Min(WordBits - offset, remaining);
            WordOf(first) &= ~(ulong.MaxValue >> (WordBits - count) << offset);
            first += count;
            remaining -= count;
        }
    }

    /// <summary>
    /// The highest such number from <paramref name="number"/> down to <paramref name="floor"/>, or else one below the
    /// floor.
    /// </summary>
    private long FindHighest(long number, long floor, bool added)
    {
        for (; number >= floor; number = (number & ~LastBit) - 1)
        {
            ulong matches = (added ? Read(number) : ~Read(number)) << (LastBit - (int)(number & LastBit));
            if (matches != 0)
            {
                return Math.Max(number - BitOperations.LeadingZeroCount(matches), floor - 1);
            }
        }

        return floor - 1;
    }
}
