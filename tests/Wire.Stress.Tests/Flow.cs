using System.Collections.Concurrent;

namespace Wire.Stress.Tests;

/// <summary>One direction of a stream: what its writer and its reader did, and what they were told.</summary>
internal sealed class Flow(string name)
{
    /// <summary>The code of an acceptor whose stream failed before it said which it was.</summary>
    public const long StrangerCode = (1L << 62) - 1;

    private readonly long _number = Moment.Now();

    /// <summary>What the writer means to write.</summary>
    public int Length { get; } = Random.Shared.Next(Chance.Pick(2, 200, 200, 5_000, 5_000, Noise.MaxLength));

    public ReadOnlySpan<byte> Bytes => Noise.Cut(_number, Length);

    /// <summary>Each is added before the call that may abort with it.</summary>
    public ConcurrentQueue<long> AbortCodes { get; } = new([StrangerCode]);

    /// <summary>By the writes that succeeded.</summary>
    public int Written { get; set; }

    public int Read { get; set; }

    /// <summary>A moment before the first call that completes writes.</summary>
    public long CompletedAt { get; set; } = Moment.Never;

    /// <summary>A moment after the writer aborted.</summary>
    public long AbortedAt { get; set; } = Moment.Never;

    public bool HasReaderQuit { get; set; }

    public bool WasReadToEnd { get; set; }

    /// <summary>A read failed, and not by the reader's own doing.</summary>
    public bool WasCut { get; set; }

    public bool WasRefused { get; set; }

    /// <summary>WritesClosed succeeded.</summary>
    public bool IsHeld { get; set; }

    public IEnumerable<string> FindFaults()
    {
        bool hasEnd = CompletedAt < AbortedAt;
        if (WasReadToEnd && (!hasEnd || Read != Written))
        {
            yield return $"{this} read as ended, though it was cut.";
        }

        if (IsHeld && (!hasEnd || WasCut))
        {
            yield return $"{this} was cut, though WritesClosed succeeded.";
        }
    }

    public override string ToString() => $"{name} ({Read} B read of {Written} written of {Length})";
}
