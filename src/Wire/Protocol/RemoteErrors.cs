using Wire.Diagnostics;
using static System.FormattableString;

namespace Wire.Protocol;

/// <summary>The errors for the codes that a peer can send: close reasons, outcomes and reject reasons.</summary>
internal static class RemoteErrors
{
    public static WireException ClosedByPeer(NodeAddress peer, long reason) => reason switch
    {
        (long)CloseReason.Leaving => new(
            WireError.PeerLeft,
            $"{peer} left. Send to another node, or again when it is back."),
        (long)CloseReason.Violation => new(
            WireError.ProtocolViolation,
            $"{peer} says that this node broke the protocol, or stalled in a large message. Its log has the cause."),
        (long)CloseReason.Closed => new(
            WireError.PeerGaveUp,
            $"{peer} closed the association. The next send opens another, if it admits this node."),
        _ => Errors.GaveUp(peer),
    };

    public static WireException Refused(NodeAddress peer, Outcome outcome) => outcome switch
    {
        Outcome.Stopping => ClosedByPeer(peer, (long)CloseReason.Leaving),
        Outcome.Full => new(
            WireError.Refused,
            $"{peer} refused this node because it has too many peers, or unread messages. " +
            "Try again later, or raise its MaxPeers."),
        _ => new(
            WireError.Refused,
            $"{peer} refused this node. Check that its Admit allows this node's id and address."),
    };

    public static WireException Rejected(NodeAddress peer, RejectReason reason, byte version, bool hasSecret)
    {
        if (reason == RejectReason.Version)
        {
            return new(
                WireError.VersionMismatch,
                Invariant($"{Errors.Name(peer)} speaks protocol version {version}, ") +
                Invariant($"and this node speaks version {Packet.Version}. Upgrade the older one."));
        }

        return new(
            WireError.SecretMismatch,
            $"{Errors.Name(peer)} could not read this node's handshake. " +
            $"Check that both have the same NetworkSecret; this node has {(hasSecret ? "one" : "none")}.");
    }
}
