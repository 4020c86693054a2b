using System.Buffers.Binary;
using Wire.Primitives;
using Wire.Security;

namespace Wire.Protocol;

/// <summary>Unknown bits are ignored.</summary>
[Flags]
internal enum Features : uint
{
    None = 0,
    AcceptsSockets = 1,
    Relays = 2,
    ChosenId = 4,
    Advertises = 8,

    /// <summary>Takes packets that are sent before its verdict, and says later what became of them.</summary>
    EarlyData = 16,

    /// <summary>Knows streams, services and notices.</summary>
    Channels = 32,

    /// <summary>Reports seen addresses, punches holes, and takes relay frames that are large or on a socket.</summary>
    Traversal = 64,

    /// <summary>All that a version 1 node knows.</summary>
    Version1 = AcceptsSockets | Relays | ChosenId | Advertises,
}

/// <summary>What each side says of itself, encrypted, in the second and third flights.</summary>
/// <param name="Features">What it offers.</param>
/// <param name="Epoch">Random for each start of the node.</param>
/// <param name="Generation">
/// Rises with each of the node's handshakes. The responder's comes in its verdict, and its second flight has the
/// <see cref="EarlyQuestion.Mark"/> here.
/// </param>
/// <param name="AssociationId">
/// From the responder, the new association's id. From the initiator, the one that it still holds, or 0.
/// </param>
/// <param name="MaxMessageSize">The largest payload that it takes.</param>
/// <param name="KeyLifetimeLog2">It seals 2 to this power packets with one key.</param>
/// <param name="Endpoint">Where it believes that it can be dialled.</param>
/// <param name="Id">Believed only with <see cref="Features.ChosenId"/>, from a holder of the secret.</param>
internal readonly record struct NodeInfo(
    Features Features,
    long Epoch,
    long Generation,
    long AssociationId,
    int MaxMessageSize,
    byte KeyLifetimeLog2,
    Endpoint Endpoint,
    NodeId Id)
{
    public const int Size = 33 + Endpoint.EncodedSize + NodeId.Size;

    private const int StreamSlotsShift = 24;

    /// <summary>How many streams the other side may open at first. It is the top byte of the features' field.</summary>
    public byte StreamSlots { get; init; }

    /// <summary>Bytes after the known ones belong to later releases.</summary>
    public static bool TryRead(ReadOnlySpan<byte> source, out NodeInfo info)
    {
        info = source.Length < Size ? default : new NodeInfo(
            (Features)(BinaryPrimitives.ReadUInt32BigEndian(source) & ((1 << StreamSlotsShift) - 1)),
            BinaryPrimitives.ReadInt64BigEndian(source[4..]),
            BinaryPrimitives.ReadInt64BigEndian(source[12..]),
            BinaryPrimitives.ReadInt64BigEndian(source[20..]),
            BinaryPrimitives.ReadInt32BigEndian(source[28..]),
            source[32],
            Endpoint.Read(source[33..]),
            new NodeId(source[(Size - NodeId.Size)..Size]))
        {
            StreamSlots = source[0],
        };
        return info is
        {
            MaxMessageSize: >= 0,
            KeyLifetimeLog2: >= 1 and <= PacketSealer.DefaultKeyLifetimeLog2,
            Endpoint.Port: not 0,
        };
    }

    public bool Has(Features feature) => (Features & feature) != 0;

    public byte[] ToBytes()
    {
        byte[] result = new byte[Size];
        Span<byte> bytes = result;
        BinaryPrimitives.WriteUInt32BigEndian(bytes, (uint)Features | ((uint)StreamSlots << StreamSlotsShift));
        BinaryPrimitives.WriteInt64BigEndian(bytes[4..], Epoch);
        BinaryPrimitives.WriteInt64BigEndian(bytes[12..], Generation);
        BinaryPrimitives.WriteInt64BigEndian(bytes[20..], AssociationId);
        BinaryPrimitives.WriteInt32BigEndian(bytes[28..], MaxMessageSize);
        bytes[32] = KeyLifetimeLog2;
        Endpoint.Write(bytes[33..]);
        Id.WriteBytes(bytes[^NodeId.Size..]);
        return result;
    }
}
