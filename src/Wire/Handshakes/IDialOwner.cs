using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Handshakes;

/// <summary>Tells a <see cref="Dial"/> where to go and whom to accept, and takes its result.</summary>
internal interface IDialOwner
{
    /// <summary>The association that this node still holds with the peer, or 0.</summary>
    long HeldAssociationId { get; }

    /// <summary>The peer's run that this association is with, or null if there is none.</summary>
    long? HeldEpoch { get; }

    /// <summary>About the early packets of a former attempt, if their fate is unknown.</summary>
    EarlyQuestion Question { get; }

    /// <summary>The endpoint is not just a hint from a relay's client.</summary>
    bool IsTrusted(Endpoint endpoint);

    /// <summary>The paths for the next round of first flights.</summary>
    IEnumerable<NetworkPath> ChoosePaths(long now);

    /// <summary>An authentic second flight has come. Returns whether to go on with this node.</summary>
    bool OnNodeFound(FoundNode found, long now);

    /// <summary>Packets may follow the third flight at once. True if the owner takes the secrets for that.</summary>
    bool TryBeginEarly(HandshakeResult handshake, long now);

    /// <summary>A cookie or a second flight shows that the peer is there.</summary>
    void OnAnswered(in NetworkPath path, long now);

    /// <summary>
    /// For the first answer and the first few crossings only, or a peer that never accepts would be alive for ever.
    /// </summary>
    void OnSignOfLife(long epoch, long now);

    /// <summary>Anyone could forge these rejections, so they end nothing.</summary>
    void OnRejected(RejectReason reason, byte version);

    /// <summary>The peer will never accept this handshake, because another is in its way. The dial goes on.</summary>
    void OnCrossed(HandshakeResult handshake);

    /// <summary>Ends the dial. Returns whether the owner has taken the secrets over.</summary>
    bool OnVerdict(Outcome outcome, HandshakeResult handshake, long now);
}
