using Wire.Primitives;
using Wire.Testing.Scheduling;

namespace Wire.Testing.Nats;

/// <summary>Pairs of endpoints that a router remembers for a while after it last saw them.</summary>
internal sealed class FlowSet(Scheduler scheduler, long lifetime)
{
    private const int SmallestSweep = 64;

    private readonly Dictionary<(Endpoint Near, Endpoint Far), long> _lastSeen = [];
    private int _sweepAt = SmallestSweep;

    public bool Contains(Endpoint near, Endpoint far) =>
        _lastSeen.TryGetValue((near, far), out long seen) && IsLive(seen);

    public void Refresh(Endpoint near, Endpoint far)
    {
        _lastSeen[(near, far)] = scheduler.Now;

        // Not on a timer, which would keep a stuck test from being found out.
        if (_lastSeen.Count >= _sweepAt)
        {
            foreach (var (flow, _) in _lastSeen.Where(entry => !IsLive(entry.Value)))
            {
                _lastSeen.Remove(flow);
            }

            _sweepAt = Math.Max(SmallestSweep, 2 * _lastSeen.Count);
        }
    }

    public void Clear() => _lastSeen.Clear();

    private bool IsLive(long seen) => scheduler.Now - seen < lifetime;
}
