using Wire.Platform;
using Wire.Primitives;

namespace Wire.Selector;

/// <summary>
/// The protocol's time. A turn counts for only so long, whether a debugger, a collection, a suspend or sheer load holds
/// it up. No deadline can then pass without the peer having been asked, and its answer having had a chance to be read.
/// </summary>
internal sealed class LoopClock(IPlatform platform)
{
    private const long LongestCountedTurn = 100 * Time.Millisecond;

    private long _stalled;
    private long _turnDueAt = platform.Now;

    public long Now { get; private set; } = platform.Now;

    /// <summary>Reads the time, and returns how long ago this turn was due.</summary>
    public long Tick()
    {
        long elapsed = platform.Now - _stalled;
        _turnDueAt = Math.Min(_turnDueAt, elapsed);
        Now = Math.Min(elapsed, _turnDueAt + LongestCountedTurn);
        _stalled += elapsed - Now;
        return elapsed - _turnDueAt;
    }

    /// <summary>Ends the turn. Notes when the next is due, and returns that in the platform's time.</summary>
    public long SleepUntil(long deadline)
    {
        _turnDueAt = Math.Max(Now, deadline);
        return deadline >= Time.Never ? Time.Never : _turnDueAt + _stalled;
    }
}
