using System.Buffers.Binary;
using System.Security.Cryptography;
using System.Text;
using Wire;

namespace Overlay;

/// <summary>Pastry's circle of 2^128 places, written as 32 hex digits. A node or a key sits at the first 128 bits of its id.</summary>
internal static class Ring
{
    public static NodeId KeyOf(string name) => new(SHA256.HashData(Encoding.UTF8.GetBytes(name)).AsSpan(0, NodeId.Size));

    public static UInt128 Clockwise(NodeId from, NodeId to) => Place(to) - Place(from);

    public static UInt128 Distance(NodeId first, NodeId second) => UInt128.Min(Clockwise(first, second), Clockwise(second, first));

    /// <summary>
    /// Where an id belongs in a node's table: the row is the number of digits they share, and the column is the id's
    /// next digit.
    /// </summary>
    public static (int Row, int Column) Slot(NodeId owner, NodeId id)
    {
        int row = (int)UInt128.LeadingZeroCount(Place(owner) ^ Place(id)) / 4;
        return (row, (int)(Place(id) << (4 * row) >> 124));
    }

    private static UInt128 Place(NodeId id)
    {
        Span<byte> bytes = stackalloc byte[NodeId.Size];
        id.WriteBytes(bytes);
        return BinaryPrimitives.ReadUInt128BigEndian(bytes);
    }
}
