using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Associations;

/// <summary>
/// An association as one half of relayed paths. Relay frames go by direct UDP while that works, and otherwise on the
/// socket. Neither can be relayed in turn, so nothing loops.
/// </summary>
internal sealed class RelayLeg(Settings settings, Association association, LoopTask task)
{
    private long _udpCheckedAt = Time.LongAgo;

    /// <summary>Where the peer is, or null if no carrier can take relay frames to it.</summary>
    public Endpoint? Endpoint => association.Carriers.Path switch
    {
        { IsDirect: true } path => path.Remote,

        // A caller's socket comes from an ephemeral port.
        { Tunnel: not null } path when HasTraversal => path.Remote with { Port = association.Remote.Endpoint.Port },
        _ => null,
    };

    private int MaxPacketSize => HasTraversal ? RelayFrame.MaxLargePacketSize : RelayFrame.MaxPacketSize;

    private bool HasTraversal => association.Remote.Has(Features.Traversal);

    public bool Works(long now) =>
        association.Carriers.IsUdpUsable(now) || (HasTraversal && association.Carriers.HasSocket);

    /// <summary>False, with nothing sent, if no carrier can take it now.</summary>
    public bool TrySend(in RelayFrame frame, long now)
    {
        if (frame.Packet.Length > MaxPacketSize)
        {
            return false;
        }

        Span<byte> prefix = stackalloc byte[RelayFrame.PrefixSize];
        frame.WritePrefix(prefix);
        if (HasTraversal && association.Carriers.Socket is { } socket)
        {
            if (!association.Carriers.IsUdpUsable(now))
            {
                task.Schedule();
                association.MarkActive(now);
                return socket.TryWriteRelayFrame(frame.Type, prefix, frame.Packet, now);
            }

            CheckUdp(now);
        }

        if (association.Datagrams.Path is not { IsDirect: true } path
            || frame.DatagramSize > association.Datagrams.MaxDatagramSize)
        {
            return false;
        }

        association.MarkActive(now);
        association.Datagrams.SendAlone(path, frame.Type, prefix, frame.Packet);
        return true;
    }

    /// <summary>Relay frames get no ack, and a peer that is heard on the socket is not polled.</summary>
    private void CheckUdp(long now)
    {
        if (now >= _udpCheckedAt + settings.PollInterval)
        {
            _udpCheckedAt = now;
            association.Datagrams.RequestAck();
            task.Schedule();
        }
    }
}
