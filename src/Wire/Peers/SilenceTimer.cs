using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Peers;

/// <summary>Measures a peer's silence. It counts only while an answer is awaited and could have come.</summary>
internal sealed class SilenceTimer(long deadAfter)
{
    private long _excusedSince = Time.Never;

    public long HeardAt { get; private set; } = Time.LongAgo;

    /// <summary>This node has polled the peer, and has heard nothing since.</summary>
    public bool IsPolling { get; private set; }

    /// <summary>When the silence began, or <see cref="Time.Never"/> if nothing is awaited.</summary>
    public long SilentSince { get; private set; } = Time.Never;

    public void OnHeard(long now)
    {
        HeardAt = now;
        Reset();
    }

    public void OnPolled() => IsPolling = true;

    /// <summary>Counts the silence from now, though the peer has not been heard.</summary>
    public void Restart() => SilentSince = _excusedSince = Time.Never;

    public void Reset()
    {
        Restart();
        IsPolling = false;
    }

    /// <summary>Returns what the silence amounts to, if anything, and when that next changes.</summary>
    /// <param name="awaitsAnswer">Something waits for the peer.</param>
    /// <param name="isExcused">This node itself is what keeps the peer from answering.</param>
    /// <param name="now">The time.</param>
    public (Liveness? Verdict, long Deadline) Judge(bool awaitsAnswer, bool isExcused, long now)
    {
        if (!awaitsAnswer && !IsPolling)
        {
            Reset();
            return (null, Time.Never);
        }

        SilentSince = SilentSince == Time.Never ? now : SilentSince + Math.Max(0, now - _excusedSince);
        _excusedSince = isExcused ? now : Time.Never;
        long suspectedAt = SilentSince + (deadAfter * 3 / 10);
        long deadAt = SilentSince + deadAfter;
        if (now >= deadAt)
        {
            return (Liveness.Dead, Time.Never);
        }

        if (now >= suspectedAt)
        {
            return (Liveness.Suspected, isExcused ? Time.Never : deadAt);
        }

        return (null, isExcused ? Time.Never : suspectedAt);
    }
}
