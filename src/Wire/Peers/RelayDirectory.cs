using Wire.Primitives;

namespace Wire.Peers;

/// <summary>Ranks the peers that could relay for this node.</summary>
internal sealed class RelayDirectory(Settings settings, IEnumerable<RelayLeg> legs)
{
    private const int MaxRelaysTried = 8;

    private RelayLeg[] _nearest = [];
    private long _rankedAt = Time.LongAgo;

    public IEnumerable<IRelay> Nearest(NodeId except, long now)
    {
        if (now >= _rankedAt + (settings.PollInterval / 2))
        {
            _rankedAt = now;
            IEnumerable<RelayLeg> ranked = legs
                .Where(leg => leg.CanRelay(now))
                .OrderBy(leg => leg.Proximity ?? TimeSpan.MaxValue);
            _nearest = [.. ranked.Take(MaxRelaysTried + 1)];
        }

        return _nearest.Where(leg => leg.Address.Id != except).Take(MaxRelaysTried);
    }
}
