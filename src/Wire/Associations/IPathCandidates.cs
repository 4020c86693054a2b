using Wire.Primitives;

namespace Wire.Associations;

/// <summary>Knows where a peer might be, for a <see cref="PathValidator"/> to try.</summary>
internal interface IPathCandidates
{
    /// <summary>The peer's, for the log.</summary>
    NodeAddress Address { get; }

    /// <summary>The endpoints that may be tried unprompted. What a peer merely claims is not among them.</summary>
    Endpoint[] Trusted { get; }

    /// <summary>The direct paths for the next round of challenges.</summary>
    /// <param name="hasPath">The association has a path for datagrams.</param>
    /// <param name="isPunching">A NAT's endpoints are left to the <see cref="HolePuncher"/>.</param>
    IEnumerable<NetworkPath> DirectForChallenge(bool hasPath, bool isPunching);

    IEnumerable<NetworkPath> ThroughRelays(long now);

    /// <summary>Only a ticket or a relay's client has named this path, where someone may pass the packets on.</summary>
    bool IsOnlyHinted(in NetworkPath path);

    /// <summary>The peer itself has said that it may be reached here.</summary>
    void OnCandidates(Candidate[] candidates);

    /// <summary>The peer receives at this endpoint.</summary>
    void OnProven(Endpoint endpoint);
}
