using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Handshakes;

/// <summary>What handshakes need to know of the node's associations, and who judges callers.</summary>
internal interface IHandshakeHost
{
    bool IsAssociationIdInUse(long id);

    /// <summary>
    /// Judges a caller whose third flight is authentic. If it is accepted, the host takes the secrets over. Null means
    /// that another handshake is in its way.
    /// </summary>
    Outcome? OnCaller(NodeId id, HandshakeResult handshake, long now);

    /// <summary>About the early packets that this node has sent to a caller, if their fate is unknown.</summary>
    EarlyQuestion QuestionFor(NodeId id);

    /// <summary>A packet came before its association was accepted. This must not throw.</summary>
    void OnEarlyPacket(Span<byte> packet, in NetworkPath path, long now);

    /// <summary>An unauthenticated packet says that the peer does not know this association.</summary>
    void OnUnknownAssociation(long id, in NetworkPath path, long now);
}
