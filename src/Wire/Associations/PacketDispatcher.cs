using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Sockets;

namespace Wire.Associations;

/// <summary>Sorts what comes in, by UDP, from a relay or in a tunnel, into associations and handshakes.</summary>
internal sealed class PacketDispatcher(NodeContext context, AssociationTable associations, HandshakeManager handshakes)
    : IDatagramHandler, ITunnelHandler
{
    /// <summary>The cheapest checks come first.</summary>
    public void OnDatagram(Span<byte> packet, in NetworkPath path, long now)
    {
        Association? association = null;
        try
        {
            if (packet.Length < Packet.PrefixSize || path.Remote.Port == 0)
            {
                context.Drops.Count(DropReason.Malformed, path, now);
            }
            else if (Packet.TypeOf(packet) != PacketType.Transport || packet.Length < Packet.TransportOverhead)
            {
                handshakes.OnPacket(packet, path, now);
            }
            else if ((association = associations.Find(Packet.IdOf(packet))) is null)
            {
                if (!handshakes.Responder.TryTakeEarlyPacket(packet, path, now))
                {
                    handshakes.ReportUnknownAssociation(Packet.IdOf(packet), path, now);
                }
            }
            else if (path.Relay is not null && !path.MayLeadTo(association.Owner.Address.Id))
            {
                context.Drops.Count(DropReason.Malformed, path, now);
            }
            else if (!association.HasEnded)
            {
                association.Datagrams.OnPacket(packet, path, now);
            }
        }
        catch (Exception exception)
        {
            context.Log.InternalError(exception);
            association?.OnFault(exception);
        }
    }

    ISocketAssociation? ITunnelHandler.FindAssociation(long id) => associations.Find(id);

    bool ITunnelHandler.ExpectsThirdFlight(long associationId, in NetworkPath path) =>
        handshakes.Responder.Expects(associationId, path);

    void ITunnelHandler.OnHandshakePacket(Span<byte> packet, in NetworkPath path, long now) =>
        handshakes.OnPacket(packet, path, now);

    void ITunnelHandler.ReportUnknownAssociation(long id, in NetworkPath path, long now) =>
        handshakes.ReportUnknownAssociation(id, path, now);
}
