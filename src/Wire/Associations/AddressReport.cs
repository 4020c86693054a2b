using Wire.Datagrams;
using Wire.Primitives;

namespace Wire.Associations;

/// <summary>
/// Asks the peer where it sees this node, and keeps the answer. A challenge is the question, and every challenge and
/// response names the endpoint that it was sent to. So a peer also reports a new address when it challenges that.
/// </summary>
internal sealed class AddressReport(
    Settings settings, DatagramCarrier carrier, Challenges challenges, IPathCandidates candidates, IOwnAddresses own)
{
    private const int MaxTries = 4;

    private long _askedAt = Time.LongAgo;
    private int _triesLeft;

    /// <summary>One for each IP version in which the peer has answered.</summary>
    public Endpoint[] SeenAt { get; private set; } = [];

    public void Ask() => _triesLeft = MaxTries;

    public void Forget() => SeenAt = [];

    /// <param name="path">A direct one, which is in use or has just answered a challenge.</param>
    /// <param name="seenAt">What the peer has said on it.</param>
    /// <param name="now">The time.</param>
    public void OnReport(in NetworkPath path, Endpoint seenAt, long now)
    {
        if (carrier.Path?.IsSameAs(path) == true)
        {
            _triesLeft = 0;
        }

        if (seenAt.IsUnicast && seenAt.IsIPv4 == path.Remote.IsIPv4 && !SeenAt.Contains(seenAt))
        {
            // A peer follows no mere probe, so it would go on sending to the old place until the next keep-alive.
            if (Array.Exists(SeenAt, old => old.IsIPv4 == seenAt.IsIPv4) || carrier.IsQuiet(now))
            {
                carrier.Ping();
            }

            SeenAt = [.. SeenAt.Where(other => other.IsIPv4 != seenAt.IsIPv4), seenAt];
            own.OnReportChanged();
        }
    }

    /// <summary>Returns when to run again.</summary>
    public long Run(long now)
    {
        if (carrier.Path is not { IsDirect: true } current || _triesLeft == 0)
        {
            return Time.Never;
        }

        if (now >= _askedAt + settings.PollInterval)
        {
            _askedAt = now;
            _triesLeft--;

            // The host chooses the local address, since the one in use may be gone.
            Endpoint remote = current.Remote;
            foreach (Endpoint endpoint in candidates.Trusted.Prepend(remote).DistinctBy(known => known.IsIPv4))
            {
                challenges.Send(NetworkPath.To(endpoint), ChallengeCause.Search, hopLimit: null, now);
            }
        }

        return _askedAt + settings.PollInterval;
    }
}
