namespace Wire.Primitives;

/// <summary>A rate limit that saves up at most one second's worth. A mutable struct: keep it in a field.</summary>
internal struct TokenBucket(long perSecond)
{
    private long _emptyAt = Time.LongAgo;

    public bool TryTake(long amount, long now)
    {
        long emptyAt = Math.Max(_emptyAt, now - Time.Second) + Math.Max(1, amount * Time.Second / perSecond);
        if (emptyAt > now)
        {
            return false;
        }

        _emptyAt = emptyAt;
        return true;
    }
}
