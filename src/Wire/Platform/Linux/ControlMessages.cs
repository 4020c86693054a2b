using System.Buffers.Binary;
using System.Runtime.InteropServices;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>
/// What travels beside a datagram between us and the kernel: its local address, and the size of its segments.
/// </summary>
internal static unsafe class ControlMessages
{
    public const int IPv4PacketInfo = 8;
    public const int IPv6ReceivePacketInfo = 49;
    public const int UdpSegment = 103;
    public const int UdpReceiveOffload = 104;

    private const int IPv6PacketInfo = 50;

    public static void AppendSegmentSize(MessageHeader* message, int size) =>
        MemoryMarshal.Write(Append(message, SocketOptions.UdpLevel, UdpSegment, sizeof(ushort)), (ushort)size);

    public static void AppendSource(MessageHeader* message, in Endpoint source, bool isIPv6)
    {
        if (isIPv6)
        {
            // in6_pktinfo: the address, then the interface.
            Span<byte> info = Append(message, SocketOptions.IPv6Level, IPv6PacketInfo, 20);
            source.WriteAddress(info);
            MemoryMarshal.Write(info[16..], source.Scope);
        }
        else
        {
            // in_pktinfo: the interface, the source to send from, then the destination that arrived.
            Span<byte> info = Append(message, SocketOptions.IPv4Level, IPv4PacketInfo, 12);
            BinaryPrimitives.WriteUInt32BigEndian(info[4..], (uint)source.Low);
        }
    }

    /// <summary>What the kernel did not mention is left at its default.</summary>
    public static (Endpoint Local, int SegmentSize) Read(MessageHeader* message)
    {
        Endpoint local = default;
        int segmentSize = 0;
        int offset = 0;
        while (offset + sizeof(Header) <= (int)message->ControlLength)
        {
            var header = (Header*)(message->Control + offset);
            var data = new ReadOnlySpan<byte>(header + 1, (int)header->Length - sizeof(Header));
            switch (header->Level, header->Type)
            {
                case (SocketOptions.UdpLevel, UdpReceiveOffload):
                    segmentSize = MemoryMarshal.Read<int>(data);
                    break;
                case (SocketOptions.IPv4Level, IPv4PacketInfo):
                    local = Endpoint.FromIPv4(BinaryPrimitives.ReadUInt32BigEndian(data[8..]), 0);
                    break;
                case (SocketOptions.IPv6Level, IPv6PacketInfo):
                    // Only a link-local address is tied to its interface. For the others, routing chooses the interface
                    // for the reply.
                    bool isLinkLocal = data[0] == 0xFE && (data[1] & 0xC0) == 0x80;
                    local = Endpoint.FromIPv6(data, 0, isLinkLocal ? MemoryMarshal.Read<uint>(data[16..]) : 0);
                    break;
            }

            offset += Align((int)header->Length);
        }

        return (local, segmentSize);
    }

    private static Span<byte> Append(MessageHeader* message, int level, int type, int size)
    {
        var header = (Header*)(message->Control + message->ControlLength);
        *header = new Header { Length = (nuint)(sizeof(Header) + size), Level = level, Type = type };
        message->ControlLength += (nuint)Align(sizeof(Header) + size);

        var data = new Span<byte>(header + 1, size);
        data.Clear();
        return data;
    }

    private static int Align(int length) => (length + sizeof(nuint) - 1) & -sizeof(nuint);

    /// <summary><c>cmsghdr</c>.</summary>
    [StructLayout(LayoutKind.Sequential)]
    private struct Header
    {
        public nuint Length;
        public int Level;
        public int Type;
    }
}
