using Wire.Primitives;

namespace Wire.Protocol;

/// <summary>A RelayTo or RelayFrom frame: another pair's sealed packet, with the node at its far end.</summary>
internal readonly ref struct RelayFrame
{
    /// <summary>With its wrapping, a packet of this size fits the first datagram size.</summary>
    public const int MaxPacketSize = 1_120;

    /// <summary>The same for a jumbo frame, between nodes with <see cref="Features.Traversal"/>.</summary>
    public const int MaxLargePacketSize = 8_872;

    public const int PrefixSize = NodeId.Size + Endpoint.EncodedSize;

    public RelayFrame(FrameType type, NodeId far, Endpoint endpoint, ReadOnlySpan<byte> packet)
    {
        (Type, Far, Endpoint) = (type, far, endpoint);
        Packet = packet;
    }

    public FrameType Type { get; }

    public NodeId Far { get; }

    /// <summary>In a RelayTo, a hint at where the far node is. In a RelayFrom, where the relay saw it.</summary>
    public Endpoint Endpoint { get; }

    public ReadOnlySpan<byte> Packet { get; }

    /// <summary>The size of a datagram that holds this frame alone.</summary>
    public int DatagramSize => Protocol.Packet.TransportOverhead + FrameWriter.HeaderSize + PrefixSize + Packet.Length;

    /// <summary>Leaves the reader at the packet, which is then opened in place.</summary>
    public static RelayFrame Read(FrameType type, scoped ref FrameReader frame) =>
        new(type, new NodeId(frame.Take(NodeId.Size)), Endpoint.Read(frame.Take(Endpoint.EncodedSize)), frame.Rest);

    public void WritePrefix(Span<byte> prefix)
    {
        Far.WriteBytes(prefix);
        Endpoint.Write(prefix[NodeId.Size..]);
    }
}
