using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;

namespace Wire.Diagnostics;

/// <summary>Counts what strangers cause, and logs it at a rate that they cannot raise. It never quotes their bytes.</summary>
internal sealed class JunkLog(LocalNode node)
{
    private const long Interval = 10 * Time.Second;

    private long _junkLoggedAt = Time.LongAgo;
    private long _refusalLoggedAt = Time.LongAgo;
    private long _junk;
    private long _refusals;

    public void Count(DropReason reason, in Route from, long now)
    {
        node.Counters.OnDropped(reason);
        _junk++;
        if (now >= _junkLoggedAt + Interval)
        {
            node.Log.DroppedJunk(_junk, reason, from);
            (_junk, _junkLoggedAt) = (0, now);
        }
    }

    public void CountRefusal(NodeAddress caller, Outcome outcome, long now)
    {
        node.Counters.OnDropped(DropReason.Refused);
        _refusals++;
        if (now >= _refusalLoggedAt + Interval && outcome != Outcome.Stopping)
        {
            node.Log.RefusedCallers(_refusals, caller, outcome == Outcome.Full ? nameof(WireOptions.MaxPeers) : nameof(WireOptions.Admit));
            (_refusals, _refusalLoggedAt) = (0, now);
        }
    }
}
