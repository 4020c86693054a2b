using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>
/// Decides whether the loop looks for work for a moment before it sleeps. Waking a thread costs more than a small
/// turn does, so that pays while work comes close together. One wait that is longer ends it, so an idle loop sleeps.
/// </summary>
internal sealed class SpinPolicy
{
    public const long LongestSpin = Time.Millisecond / 10;

    /// <summary>A yield that takes this long has given the core to a thread that keeps it for a whole slice.</summary>
    private const long SlowYield = Time.Millisecond;

    /// <summary>Slow yields may take one part in this many of the time.</summary>
    private const int Share = 20;

    /// <summary>They may take this much at a stretch, as they do beside the collector or the JIT.</summary>
    private const long Burst = 10 * Time.Millisecond;

    private long _paidOffAt;

    /// <summary>The last wait was short, and ended with work.</summary>
    public bool IsBusy { get; private set; }

    public bool ShouldSpin(long now) => IsBusy && _paidOffAt - now < Burst * Share;

    public void OnWaited(long duration, bool foundWork) => IsBusy = foundWork && duration <= LongestSpin;

    /// <summary>On a crowded host it is better to sleep: a thread that wakes runs before one that yields.</summary>
    public void OnYielded(long duration, long now)
    {
        if (duration >= SlowYield)
        {
            _paidOffAt = Math.Max(_paidOffAt, now) + (Math.Min(duration, Burst) * Share);
        }
    }
}
