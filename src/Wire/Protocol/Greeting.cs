using System.Buffers.Binary;
using Wire.Primitives;
using Wire.Security;

namespace Wire.Protocol;

/// <summary>The first packet sent on a socket. It ties the socket to an association.</summary>
/// <param name="Random">This side's half of the socket's keys.</param>
/// <param name="Sequence">Rises with each hello of this side, so that a recorded one is refused.</param>
/// <param name="Endpoint">The caller's own address, for the tie-break.</param>
/// <param name="IsOnlyPath">UDP gets no answer, so a full node should call back when it has room.</param>
internal sealed record HelloMessage(byte[] Random, long Sequence, Endpoint Endpoint, bool IsOnlyPath)
{
    public static HelloMessage? Open(Span<byte> packet, SessionSecrets secrets) =>
        Greeting.Open(packet, secrets, []) is { } read
            ? new(read.Random, read.Sequence, read.Endpoint, (read.Code & 1) != 0)
            : null;

    public byte[] Seal(long associationId, SessionSecrets secrets) =>
        new Greeting(Random, Sequence, Endpoint, IsOnlyPath ? (byte)1 : (byte)0)
            .Seal(PacketType.Hello, associationId, secrets, []);
}

/// <summary>An unknown answer counts as busy.</summary>
internal enum HelloAnswer : byte
{
    Accepted = 0,
    Busy = 1,
    Duplicate = 2,
}

/// <summary>The answer to one <see cref="HelloMessage"/>, and to no other.</summary>
/// <param name="Random">This side's half of the socket's keys.</param>
/// <param name="Sequence">This side's latest hello. After an acceptance, that one has lost the tie-break.</param>
/// <param name="Endpoint">This side's own address.</param>
/// <param name="Answer">Whether the socket stays.</param>
internal sealed record HelloResponseMessage(byte[] Random, long Sequence, Endpoint Endpoint, HelloAnswer Answer)
{
    public static HelloResponseMessage? Open(Span<byte> packet, SessionSecrets secrets, HelloMessage hello) =>
        Greeting.Open(packet, secrets, hello.Random) is { } read
            ? new(read.Random, read.Sequence, read.Endpoint, (HelloAnswer)read.Code)
            : null;

    public byte[] Seal(long associationId, SessionSecrets secrets, HelloMessage hello) =>
        new Greeting(Random, Sequence, Endpoint, (byte)Answer)
            .Seal(PacketType.HelloResponse, associationId, secrets, hello.Random);
}

/// <summary>
/// The layout that both greetings share: prefix and random value in the clear, the rest under a key made from that
/// value.
/// </summary>
internal readonly record struct Greeting(byte[] Random, long Sequence, Endpoint Endpoint, byte Code)
{
    public const int RandomSize = 32;

    private const int HeaderSize = Packet.PrefixSize + RandomSize;
    private const int Size = HeaderSize + 1 + sizeof(long) + Endpoint.EncodedSize + PacketSealer.TagSize;

    public static Greeting? Open(Span<byte> packet, SessionSecrets secrets, ReadOnlySpan<byte> answers)
    {
        if (packet.Length < Size)
        {
            return null;
        }

        byte[] random = packet[Packet.PrefixSize..HeaderSize].ToArray();
        Span<byte> body = packet[HeaderSize..];
        return secrets.TryOpenOnce([.. answers, .. random], packet[..HeaderSize], body)
            ? new Greeting(random, BinaryPrimitives.ReadInt64BigEndian(body[1..]), Endpoint.Read(body[9..]), body[0])
            : null;
    }

    public byte[] Seal(PacketType type, long associationId, SessionSecrets secrets, ReadOnlySpan<byte> answers)
    {
        byte[] packet = new byte[Size];
        Span<byte> body = packet.AsSpan(HeaderSize);
        Packet.WritePrefix(packet, type, associationId);
        Random.CopyTo(packet, Packet.PrefixSize);
        body[0] = Code;
        BinaryPrimitives.WriteInt64BigEndian(body[1..], Sequence);
        Endpoint.Write(body[9..]);
        secrets.SealOnce([.. answers, .. Random], packet.AsSpan(0, HeaderSize), body);
        return packet;
    }
}
