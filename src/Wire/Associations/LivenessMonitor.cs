using Wire.Platform;

namespace Wire.Associations;

/// <summary>Measures a peer's silence. It counts only while an answer is expected and could have come.</summary>
internal sealed class LivenessMonitor(long deadAfter)
{
    private long _silentSince = Time.Never;
    private long _excusedSince = Time.Never;

    public long HeardAt { get; private set; } = Time.LongAgo;

    /// <summary>An answer was asked for, and nothing has been heard since.</summary>
    public bool IsAsked { get; private set; }

    /// <summary>When the silence began, or <see cref="Time.Never"/> if nothing is expected.</summary>
    public long SilentSince => _silentSince;

    public void OnHeard(long now) => (HeardAt, _silentSince, _excusedSince, IsAsked) = (now, Time.Never, Time.Never, false);

    /// <summary>Counts the silence from now, though the peer has not been heard.</summary>
    public void Restart() => (_silentSince, _excusedSince) = (Time.Never, Time.Never);

    public void OnAsked() => IsAsked = true;

    public void Reset() => (_silentSince, _excusedSince, IsAsked) = (Time.Never, Time.Never, false);

    /// <summary>Returns what the silence amounts to, if anything, and when that next changes.</summary>
    /// <param name="expecting">Something waits for the peer.</param>
    /// <param name="excused">This node itself is what keeps the peer from being asked.</param>
    /// <param name="now">The time.</param>
    public (Liveness? Verdict, long Deadline) Judge(bool expecting, bool excused, long now)
    {
        if (!expecting && !IsAsked)
        {
            Reset();
            return (null, Time.Never);
        }

        _silentSince = _silentSince == Time.Never ? now : _silentSince + Math.Max(0, now - _excusedSince);
        _excusedSince = excused ? now : Time.Never;
        long suspectedAt = _silentSince + (deadAfter * 3 / 10);
        long deadAt = _silentSince + deadAfter;
        return now >= deadAt ? (Liveness.Dead, Time.Never)
            : now >= suspectedAt ? (Liveness.Suspected, excused ? Time.Never : deadAt)
            : (null, excused ? Time.Never : suspectedAt);
    }
}
