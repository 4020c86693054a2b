using Wire.Platform;

namespace Wire.Selector;

/// <summary>
/// The protocol's time, which stands still while the loop is stalled by a debugger, a collection or a suspend.
/// No deadline can then pass without the peer having been asked and given its time to answer.
/// </summary>
internal sealed class LoopClock(IPlatform platform)
{
    private const long LongestCountedStall = 100 * Time.Millisecond;

    private long _stalled;
    private long _expectedBy = platform.Now;

    public long Now { get; private set; } = platform.Now;

    /// <summary>Reads the time, and returns how much later than expected it is.</summary>
    public long Tick()
    {
        long platformNow = platform.Now;
        long lag = Math.Max(0, platformNow - _expectedBy);
        _stalled += Math.Max(0, lag - LongestCountedStall);
        _expectedBy = platformNow;
        Now = platformNow - _stalled;
        return lag;
    }

    /// <summary>Notes that the loop means to sleep until a deadline, and returns that in the platform's time.</summary>
    public long SleepUntil(long deadline)
    {
        _expectedBy = deadline >= Time.Never ? Time.Never : Math.Max(_expectedBy, deadline + _stalled);
        return _expectedBy;
    }
}
