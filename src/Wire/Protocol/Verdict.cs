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

    /// <summary>Another handshake is in the way. The dial goes on. Needs <see cref="Features.EarlyData"/>.</summary>
    Crossed = 5,
}

/// <summary>
/// The responder's answer to the third flight. No packet is read unless it accepts, so a refusal loses nothing.
/// </summary>
internal readonly record struct Verdict(Outcome Outcome, long Generation, EarlyNote Note = default)
{
    private const int NoteOffset = 1 + sizeof(long);
    private const int MinSize = Packet.PrefixSize + NoteOffset + PacketSealer.TagSize;

    // A handshake has one verdict, whose bytes are repeated, so a constant salt is unique.
    private static ReadOnlySpan<byte> Salt => "verdict"u8;

    public static bool TryOpen(Span<byte> packet, SessionSecrets secrets, out Verdict verdict)
    {
        Span<byte> body = packet[Packet.PrefixSize..];
        bool authentic = packet.Length >= MinSize && secrets.TryOpenOnce(Salt, packet[..Packet.PrefixSize], body);
        verdict = !authentic ? default : new Verdict(
            (Outcome)body[0],
            BinaryPrimitives.ReadInt64BigEndian(body[1..]),
            EarlyNote.Read(body[NoteOffset..^PacketSealer.TagSize]));
        return authentic;
    }

    public byte[] Seal(long dialId, SessionSecrets secrets)
    {
        byte[] note = Note.ToBytes();
        byte[] packet = new byte[MinSize + note.Length];
        Span<byte> body = packet.AsSpan(Packet.PrefixSize);
        Packet.WritePrefix(packet, PacketType.Verdict, dialId);
        body[0] = (byte)Outcome;
        BinaryPrimitives.WriteInt64BigEndian(body[1..], Generation);
        note.CopyTo(body[NoteOffset..]);
        secrets.SealOnce(Salt, packet.AsSpan(0, Packet.PrefixSize), body);
        return packet;
    }
}
