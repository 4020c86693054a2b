using Wire.Associations;
using Wire.Handshakes;
using Wire.Protocol;

namespace Wire.Peers;

/// <summary>
/// An association that sends behind its third flight, before the peer is known to have accepted it. It only sends
/// datagrams: for all else the peer has no association yet, and the dial goes on. Its messages pass to another
/// association only on the peer's word that nothing arrived.
/// </summary>
internal sealed record EarlyAssociation(Association Association, HandshakeResult Handshake)
{
    public long Id => Handshake.Id;

    public EarlyQuestion Question => new(Id, Mark: Handshake.Remote.Generation);

    /// <summary>Only the run of the peer that the packets were sent to knows what became of them.</summary>
    public bool IsSameRun(HandshakeResult other) => other.Remote.Epoch == Handshake.Remote.Epoch;

    /// <summary>What the peer has said about this association in a handshake, if anything.</summary>
    public EarlyAnswer? AnswerIn(HandshakeResult other) =>
        IsSameRun(other) && other.Note.Answer.AssociationId == Id ? other.Note.Answer : null;
}
