using Wire.Primitives;

namespace Wire.Platform.Portable;

/// <summary>The memory that all datagram sockets of one platform share, made on first use.</summary>
internal sealed class DatagramBuffers
{
    /// <summary>Holds any datagram.</summary>
    public const int DatagramRoom = 65_536;

    public byte[] Outgoing => field ??= GC.AllocateUninitializedArray<byte>(DatagramRoom);

    /// <summary>The datagrams of one batch, end to end.</summary>
    public byte[] Incoming => field ??= GC.AllocateUninitializedArray<byte>(4 * DatagramRoom);

    public List<(int Offset, int Length, Endpoint Remote)> Received { get; } = [];
}
