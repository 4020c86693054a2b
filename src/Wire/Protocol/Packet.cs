using System.Buffers.Binary;
using Wire.Security;

namespace Wire.Protocol;

internal enum PacketType : byte
{
    FirstFlight = 1,
    SecondFlight = 2,
    ThirdFlight = 3,
    Verdict = 4,
    Cookie = 5,
    Reject = 6,
    Transport = 7,
    UnknownAssociation = 8,
    Hello = 9,
    HelloResponse = 10,
}

/// <summary>Every packet starts with its type and the id of the dial or association that it belongs to.</summary>
internal static class Packet
{
    public const byte Version = 1;
    public const int PrefixSize = 1 + sizeof(long);

    /// <summary>The prefix and the packet number, which is the nonce.</summary>
    public const int TransportHeaderSize = PrefixSize + sizeof(long);
    public const int TransportOverhead = TransportHeaderSize + PacketSealer.TagSize;

    /// <summary>The most that a packet other than a transport packet may hold.</summary>
    public const int MaxHandshakeSize = 1_024;

    /// <summary>Numbers and offsets stay at or below this, so that sums of them cannot overflow.</summary>
    public const long MaxNumber = (1L << 62) - 1;

    public static PacketType TypeOf(ReadOnlySpan<byte> packet) => (PacketType)packet[0];

    public static long IdOf(ReadOnlySpan<byte> packet) => BinaryPrimitives.ReadInt64BigEndian(packet[1..]);

    public static long NumberOf(ReadOnlySpan<byte> packet) => BinaryPrimitives.ReadInt64BigEndian(packet[PrefixSize..]);

    public static void WritePrefix(Span<byte> packet, PacketType type, long id)
    {
        packet[0] = (byte)type;
        BinaryPrimitives.WriteInt64BigEndian(packet[1..], id);
    }

    public static void WriteTransportHeader(Span<byte> packet, long id, long number)
    {
        WritePrefix(packet, PacketType.Transport, id);
        BinaryPrimitives.WriteInt64BigEndian(packet[PrefixSize..], number);
    }

    public static byte[] Create(PacketType type, long id, ReadOnlySpan<byte> body)
    {
        byte[] packet = new byte[PrefixSize + body.Length];
        WritePrefix(packet, type, id);
        body.CopyTo(packet.AsSpan(PrefixSize));
        return packet;
    }
}
