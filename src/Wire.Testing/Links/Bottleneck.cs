using Wire.Primitives;

namespace Wire.Testing.Links;

/// <summary>The queue and the policer that channels pass. Times count from the simulation's start.</summary>
internal sealed class Bottleneck
{
    private double _tokensSpentUntil = Time.LongAgo;

    /// <summary>When the last queued byte will have left. Fractions of a microsecond add up on a fast link.</summary>
    public double BusyUntil { get; set; }

    /// <summary>Takes a packet's share of the policer's tokens, if they are there.</summary>
    public bool TryPassPolicer(Link link, int packetSize, long now)
    {
        if (link.PolicedBitsPerSecond == 0)
        {
            return true;
        }

        double timePerByte = 8.0 * Time.Second / link.PolicedBitsPerSecond;
        double fullAt = now - (link.PolicerBurstBytes * timePerByte);
        double spentUntil = Math.Max(_tokensSpentUntil, fullAt) + (packetSize * timePerByte);
        if (spentUntil > now)
        {
            return false;
        }

        _tokensSpentUntil = spentUntil;
        return true;
    }
}
