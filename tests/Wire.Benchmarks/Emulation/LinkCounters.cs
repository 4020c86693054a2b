namespace Wire.Benchmarks.Emulation;

/// <summary>
/// Packets from the near end to the far end, by their fate. The last three count both directions, and judge the emulator:
/// what it delivered, how much of that was over a millisecond late, and what it had no time or room to take.
/// </summary>
internal sealed record LinkCounters(
    long Offered, long Policed, long Overflowed, long Lost, double WaitedSeconds, long Delivered, long Late, long Missed)
{
    /// <summary>The share that the sender brought on itself, which leaves out random loss.</summary>
    public double DroppedPercent => 100.0 * (Policed + Overflowed) / Math.Max(1, Offered);

    public double MeanQueueMs => 1e3 * WaitedSeconds / Math.Max(1, Offered - Policed - Overflowed);

    public double LatePercent => 100.0 * Late / Math.Max(1, Delivered);

    public string Accuracy => $"the emulator delivered {LatePercent:0.0}% of packets over 1 ms late, and missed {Missed}";

    public LinkCounters Since(LinkCounters earlier) => new(
        Offered - earlier.Offered,
        Policed - earlier.Policed,
        Overflowed - earlier.Overflowed,
        Lost - earlier.Lost,
        WaitedSeconds - earlier.WaitedSeconds,
        Delivered - earlier.Delivered,
        Late - earlier.Late,
        Missed - earlier.Missed);
}
