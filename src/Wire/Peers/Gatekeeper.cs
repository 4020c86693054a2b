using Wire.Associations;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>
/// Lets in the nodes that the application has not named: callers, and those that a relay's clients want.
/// </summary>
internal sealed class Gatekeeper(
    NodeContext context, NodeId localId, PeerTable peers, AssociationTable associations, Func<NodeAddress, bool> admits)
    : IHandshakeHost, IRelayHost
{
    public bool CanIntroduce => !associations.IsFull;

    public bool IsAssociationIdInUse(long id) => associations.Find(id) is not null;

    public Outcome? OnCaller(NodeId id, HandshakeResult handshake, long now)
    {
        // Anyone can prompt such a handshake with a forged packet, so it is not judged anew.
        if (peers.FindKnown(id)?.Association is { HasEnded: false } held && held.Id == handshake.Remote.AssociationId)
        {
            return Outcome.StillAssociated;
        }

        var address = new NodeAddress(id, handshake.Observed);
        if (CheckAdmission(address) is { } refusal)
        {
            context.Drops.CountRefusal(address, OptionBehind(refusal), now);
            return refusal;
        }

        return IsAssociationIdInUse(handshake.Id)
            ? null
            : peers.GetOrAdd(address, isTrusted: false).OnCalled(handshake, now);
    }

    public EarlyQuestion QuestionFor(NodeId id) => peers.FindKnown(id)?.EarlyQuestion ?? default;

    public void OnEarlyPacket(Span<byte> packet, in NetworkPath path, long now)
    {
        if (associations.Find(Packet.IdOf(packet)) is not { HasEnded: false } association)
        {
            return;
        }

        try
        {
            association.Datagrams.OnPacket(packet, path, now);
        }
        catch (Exception exception)
        {
            context.Log.InternalError(exception);
            association.OnFault(exception);
        }
    }

    public void OnUnknownAssociation(long id, in NetworkPath path, long now) =>
        associations.Find(id)?.Owner.OnUnknownAssociation(path, now);

    public PeerLink? FindLink(NodeId id) => peers.FindKnown(id)?.Link;

    /// <summary>The hint is only the client's claim, so it does not become the peer's address.</summary>
    public void Introduce(NodeId id, Endpoint hint, int packetSize, long now) =>
        peers.GetOrAdd(new NodeAddress(id, default(Endpoint)), isTrusted: false).Introduce(hint, packetSize, now);

    private static string? OptionBehind(Outcome refusal) => refusal switch
    {
        Outcome.Full => "MaxPeers",
        Outcome.NotAdmitted => "Admit",
        _ => null,
    };

    private Outcome? CheckAdmission(NodeAddress caller)
    {
        if (caller.Id == localId || !admits(caller))
        {
            return Outcome.NotAdmitted;
        }

        if (peers.FindKnown(caller.Id) is { IsWanted: true })
        {
            return null;
        }

        if (context.IsStopping)
        {
            return Outcome.Stopping;
        }

        return associations.IsFull ? Outcome.Full : null;
    }
}
