using Wire.Primitives;

namespace Wire.Associations;

/// <summary>Knows where this node itself may be reached.</summary>
internal interface IOwnAddresses
{
    /// <summary>Rises whenever the candidates change.</summary>
    int Version { get; }

    /// <summary>The candidates to tell a peer, with what the relay between the two has seen.</summary>
    Candidate[] CandidatesWith(Endpoint[] seenByRelay);

    /// <summary>Whether a peer's word is enough for this node to send a challenge there.</summary>
    bool MayChallenge(Endpoint endpoint);

    /// <summary>A peer that was asked now sees this node somewhere else.</summary>
    void OnReportChanged();
}
