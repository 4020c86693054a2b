namespace Wire.Primitives;

/// <summary>The round-trip estimate of RFC 9002, section 5.</summary>
internal sealed class RoundTrip(long guess)
{
    /// <summary>The longest that a receiver holds an acknowledgement back.</summary>
    public const long MaxAckDelay = Time.Millisecond;

    private const long Granularity = Time.Millisecond;

    private long _variation = guess / 2;
    private long _latest = guess;
    private long _minimum = Time.Never;

    public long Smoothed { get; private set; } = guess;

    /// <summary>No answer can be expected sooner.</summary>
    public long Least => _minimum == Time.Never ? Smoothed : _minimum;

    public long ProbeTimeout => Smoothed + Math.Max(4 * _variation, Granularity) + MaxAckDelay;

    /// <summary>How long a packet may lag behind a later one before it counts as lost.</summary>
    public long LossDelay => Math.Max(Math.Max(Smoothed, _latest) * 9 / 8, Granularity / 4);

    public void Add(long sample, long ackDelay)
    {
        bool first = _minimum == Time.Never;
        _latest = sample;
        _minimum = Math.Min(_minimum, sample);
        ackDelay = Math.Min(ackDelay, MaxAckDelay);
        long adjusted = sample - ackDelay >= _minimum ? sample - ackDelay : sample;
        _variation = first ? sample / 2 : ((3 * _variation) + Math.Abs(Smoothed - adjusted)) / 4;
        Smoothed = first ? sample : ((7 * Smoothed) + adjusted) / 8;
    }
}
