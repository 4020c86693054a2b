using Microsoft.Extensions.Logging;
using Wire.Primitives;

namespace Wire.Diagnostics;

/// <summary>Counts dropped packets, and logs them at a rate that no sender can raise. It never quotes them.</summary>
internal sealed class DropLog(NodeCounters counters, ILogger log)
{
    private const long Interval = 10 * Time.Second;

    private long _dropLoggedAt = Time.LongAgo;
    private long _refusalLoggedAt = Time.LongAgo;
    private long _drops;
    private long _refusals;

    public void Count(DropReason reason, in NetworkPath from, long now)
    {
        counters.OnDropped(reason);
        _drops++;
        if (now >= _dropLoggedAt + Interval)
        {
            log.DroppedJunk(_drops, reason, from);
            _drops = 0;
            _dropLoggedAt = now;
        }
    }

    /// <param name="caller">Who was refused.</param>
    /// <param name="option">The option that would let it in. With none, nothing is logged.</param>
    /// <param name="now">The time.</param>
    public void CountRefusal(NodeAddress caller, string? option, long now)
    {
        counters.OnDropped(DropReason.Refused);
        _refusals++;
        if (now >= _refusalLoggedAt + Interval && option is not null)
        {
            log.RefusedCallers(_refusals, caller, option);
            _refusals = 0;
            _refusalLoggedAt = now;
        }
    }
}
