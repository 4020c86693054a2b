namespace Wire.Primitives;

/// <summary>
/// The least of some round trips. A thread that is held up between reading the clock and reading its socket makes a
/// batch of samples too short, and the path would then seem to hold a queue that never drains. So a new low counts only
/// as far as a packet that left after it agrees. It mutates, so keep it in a field.
/// </summary>
internal struct LeastRoundTrip()
{
    /// <summary>In round trips. After that a low is dropped, or two false ones could bear each other out.</summary>
    private const int LongestWait = 3;

    private long _low = Time.Never;
    private long _lowAt = Time.LongAgo;

    /// <summary><see cref="Time.Never"/> before the first sample.</summary>
    public long Value { get; private set; } = Time.Never;

    public void Add(long sample, long now)
    {
        if (Value == Time.Never)
        {
            Value = sample;
        }
        else if (now - sample >= _lowAt)
        {
            Value = Math.Min(Value, Math.Max(_low, sample));
        }

        // A low that noise kept replacing would never be borne out.
        if (sample < _low - (_low / 64) || now > _lowAt + (LongestWait * sample))
        {
            (_low, _lowAt) = (sample, now);
        }
    }
}
