namespace Wire.Primitives;

/// <summary>The round-trip estimate of RFC 9002, section 5.</summary>
internal sealed class RoundTrip(long guess, long tick = Time.Millisecond)
{
    /// <summary>The longest that a receiver holds an acknowledgement back.</summary>
    public const long MaxAckDelay = Time.Millisecond;

    private long _variation = guess / 2;
    private LeastRoundTrip _least = new();

    /// <summary>How coarse this node's timers are.</summary>
    public long Tick => tick;

    public long Smoothed { get; private set; } = guess;

    public long Latest { get; private set; } = guess;

    /// <summary>Until it is, the figures are a guess, which may be far too short.</summary>
    public bool IsMeasured => _least.Value < Time.Never;

    /// <summary>No answer can be expected sooner.</summary>
    public long Least => IsMeasured ? _least.Value : Smoothed;

    public long ProbeTimeout => Smoothed + Math.Max(4 * _variation, tick) + MaxAckDelay;

    /// <summary>How long a packet may lag behind a later one before it counts as lost.</summary>
    public long LossDelay => Math.Max(Math.Max(Smoothed, Latest) * 9 / 8, tick / 4);

    public void Add(long sample, long ackDelay, long now)
    {
        bool first = !IsMeasured;
        Latest = sample;
        _least.Add(sample, now);
        ackDelay = Math.Min(ackDelay, MaxAckDelay);
        long adjusted = sample - ackDelay >= Least ? sample - ackDelay : sample;
        _variation = first ? sample / 2 : ((3 * _variation) + Math.Abs(Smoothed - adjusted)) / 4;
        Smoothed = first ? sample : ((7 * Smoothed) + adjusted) / 8;
    }
}
