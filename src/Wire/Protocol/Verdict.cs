using System.Buffers.Binary;
using Wire.Security;

namespace Wire.Protocol;

/// <summary>An unknown outcome is a refusal.</summary>
internal enum Outcome : byte
{
    Accepted = 0,
    StillAssociated = 1,
    NotAdmitted = 2,
    Full = 3,
    Stopping = 4,
}

/// <summary>
/// The responder's answer to the third flight. No message travels before it, so a refusal loses nothing.
/// </summary>
internal readonly record struct Verdict(Outcome Outcome, long Generation)
{
    private const int Size = Packet.PrefixSize + 1 + sizeof(long) + PacketSealer.TagSize;

    // A handshake has one verdict, whose bytes are repeated, so a constant salt is unique.
    private static ReadOnlySpan<byte> Salt => "verdict"u8;

    public static bool TryOpen(Span<byte> packet, SessionSecrets secrets, out Verdict verdict)
    {
        Span<byte> body = packet[Packet.PrefixSize..];
        bool authentic = packet.Length >= Size && secrets.TryOpenOnce(Salt, packet[..Packet.PrefixSize], body);
        verdict = authentic ? new Verdict((Outcome)body[0], BinaryPrimitives.ReadInt64BigEndian(body[1..])) : default;
        return authentic;
    }

    public byte[] Seal(long dialId, SessionSecrets secrets)
    {
        byte[] packet = new byte[Size];
        Span<byte> body = packet.AsSpan(Packet.PrefixSize);
        Packet.WritePrefix(packet, PacketType.Verdict, dialId);
        body[0] = (byte)Outcome;
        BinaryPrimitives.WriteInt64BigEndian(body[1..], Generation);
        secrets.SealOnce(Salt, packet.AsSpan(0, Packet.PrefixSize), body);
        return packet;
    }
}
