using System.Buffers.Binary;
using System.Runtime.InteropServices;
using Wire.Primitives;

namespace Wire.Platform.Host;

/// <summary><c>sockaddr_in</c> and <c>sockaddr_in6</c>, past the two leading bytes in which systems differ.</summary>
internal static class NativeAddress
{
    public const int IPv4Size = 16;
    public const int IPv6Size = 28;

    public static Endpoint Read(ReadOnlySpan<byte> source, bool isIPv6)
    {
        ushort port = BinaryPrimitives.ReadUInt16BigEndian(source[2..]);
        return isIPv6
            ? Endpoint.FromIPv6(source[8..], port, MemoryMarshal.Read<uint>(source[24..]))
            : Endpoint.FromIPv4(BinaryPrimitives.ReadUInt32BigEndian(source[4..]), port);
    }

    /// <summary>Returns the structure's size. In the IPv6 form an IPv4 address is written mapped.</summary>
    public static int Write(Span<byte> destination, in Endpoint endpoint, bool isIPv6)
    {
        int size = isIPv6 ? IPv6Size : IPv4Size;
        destination[4..size].Clear();
        BinaryPrimitives.WriteUInt16BigEndian(destination[2..], endpoint.Port);
        if (isIPv6)
        {
            endpoint.WriteAddress(destination[8..]);
            MemoryMarshal.Write(destination[24..], endpoint.Scope);
        }
        else
        {
            BinaryPrimitives.WriteUInt32BigEndian(destination[4..], (uint)endpoint.Low);
        }

        return size;
    }
}
