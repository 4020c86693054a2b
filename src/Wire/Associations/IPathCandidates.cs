using Wire.Primitives;

namespace Wire.Associations;

/// <summary>Knows where a peer might be, for a <see cref="PathValidator"/> to try.</summary>
internal interface IPathCandidates
{
    /// <summary>The peer's, for the log.</summary>
    NodeAddress Address { get; }

    /// <summary>The direct paths for the next round of challenges.</summary>
    IEnumerable<NetworkPath> DirectForChallenge(bool hasPath);

    IEnumerable<NetworkPath> ThroughRelays(long now);

    /// <summary>Only a relay's client vouches for this path, and it may be passing the packets on.</summary>
    bool IsOnlyHinted(in NetworkPath path);

    /// <summary>The peer receives at this endpoint.</summary>
    void OnProven(Endpoint endpoint);
}
