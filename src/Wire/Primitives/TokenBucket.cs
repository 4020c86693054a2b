namespace Wire.Primitives;

/// <summary>A rate limit that saves up at most one second's worth. A mutable struct: keep it in a field.</summary>
internal struct TokenBucket(long perSecond)
{
    // With fractions, since at a high rate a packet costs less than a microsecond.
    private double _emptyAt = Time.LongAgo;

    public bool TryTake(long amount, long now)
    {
        double emptyAt = Math.Max(_emptyAt, now - Time.Second) + ((double)amount * Time.Second / perSecond);
        if (emptyAt > now)
        {
            return false;
        }

        _emptyAt = emptyAt;
        return true;
    }
}
