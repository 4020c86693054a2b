using Wire.Primitives;

namespace Wire.Peers;

/// <summary>Ranks the peers that could relay for this node: seeds first, since others keep those too.</summary>
internal sealed class RelayDirectory(Settings settings, IEnumerable<PeerLink> links)
{
    private const int MaxRelaysTried = 8;

    private PeerLink[] _best = [];
    private long _rankedAt = Time.LongAgo;

    public IEnumerable<IRelay> Best(NodeId except, long now)
    {
        if (now >= _rankedAt + (settings.PollInterval / 2))
        {
            _rankedAt = now;
            IEnumerable<PeerLink> ranked = links
                .Where(link => link.CanRelay(now))
                .OrderBy(link => (!link.IsSeed, link.Proximity ?? TimeSpan.MaxValue));
            _best = [.. ranked.TakeWhile((link, rank) => link.IsSeed || rank <= MaxRelaysTried)];
        }

        // Any one seed may be the only one that the peer has too.
        return _best
            .Where(link => link.Address.Id != except)
            .TakeWhile((link, rank) => link.IsSeed || rank < MaxRelaysTried);
    }

    public void OnSeedsChanged() => _rankedAt = Time.LongAgo;
}
