using Wire.Associations;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;

namespace Wire.Datagrams;

/// <summary>Owns the node's UDP socket: sorts what comes in by association, and sends packets by any route.</summary>
internal sealed class DatagramManager(LocalNode node, IDatagramSocket socket) : IReadyHandler
{
    private const int MaxBatchesPerTurn = 4;

    // A packet for a relay or a tunnel is wrapped once more, so it cannot be built in the socket's buffer.
    private byte[]? _inner;

    public int MaxDatagramSize => socket.MaxDatagramSize;

    public void Start() => socket.Watch(this, Readiness.Read);

    public void Stop()
    {
        node.Selector.FlushNow(socket);
        socket.Dispose();
    }

    void IReadyHandler.OnReady(Readiness readiness)
    {
        bool more = true;
        for (int batch = 0; more && batch < MaxBatchesPerTurn; batch++)
        {
            int count = socket.Receive(out more);
            for (int index = 0; index < count; index++)
            {
                Span<byte> packet = socket.GetReceived(index, out DatagramPath path);
                OnPacket(packet, new Route(path), node.Selector.Now);
            }
        }
    }

    /// <summary>Takes a packet from the socket or from a relay. The cheapest checks come first.</summary>
    public void OnPacket(Span<byte> packet, in Route route, long now)
    {
        Association? association = null;
        try
        {
            if (packet.Length < Packet.PrefixSize || route.Remote.Port == 0)
            {
                node.Junk.Count(DropReason.Malformed, route, now);
            }
            else if (Packet.TypeOf(packet) != PacketType.Transport || packet.Length < Packet.TransportOverhead)
            {
                node.Handshakes.OnPacket(packet, route, now);
            }
            else if ((association = node.Peers.FindAssociation(Packet.IdOf(packet))) is null)
            {
                node.Handshakes.OnUnknownAssociation(Packet.IdOf(packet), route, now);
            }
            else if (association.Ending is null)
            {
                association.Datagrams.OnPacket(packet, route, now);
            }
        }
        catch (Exception exception)
        {
            node.OnFault(exception, association);
        }
    }

    /// <summary>Room to build one packet in, for <see cref="SendBuffer"/>.</summary>
    public Span<byte> GetBuffer(scoped in Route route, int size) =>
        route.IsDirect ? socket.GetSendBuffer(size) : (_inner ??= new byte[RelayManager.MaxPacketSize]).AsSpan(0, size);

    public void SendBuffer(in Route route, ReadOnlySpan<byte> packet)
    {
        if (route.Tunnel is { } tunnel)
        {
            tunnel.Send(packet);
        }
        else if (route.Relay is not null)
        {
            RelayManager.SendThrough(route, packet);
        }
        else
        {
            socket.Send(packet.Length, route.Path);
            node.Selector.FlushAtEndOfTurn(socket);
        }
    }

    public void Send(in Route route, ReadOnlySpan<byte> packet)
    {
        if (route.IsDirect)
        {
            packet.CopyTo(socket.GetSendBuffer(packet.Length));
        }

        SendBuffer(route, packet);
    }
}
