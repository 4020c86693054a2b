using Wire.Security;

namespace Wire.Protocol;

internal enum RejectReason : byte
{
    Version = 1,
    Unreadable = 2,
}

/// <summary>
/// Prefix, version, Noise message, cookie. The cookie comes last and outside Noise, so that adding it leaves the flight
/// a repeat.
/// </summary>
internal static class FirstFlight
{
    /// <summary>
    /// Zeros that make the flight more than a third of its answer, so that a responder amplifies nothing.
    /// </summary>
    public const int PaddingSize = 80;
    public const int MinSize = NoiseOffset + 65 + PaddingSize + CookieJar.Size;

    private const int NoiseOffset = Packet.PrefixSize + 1;

    public static byte[] Create(long dialId, ReadOnlySpan<byte> noiseMessage) =>
        Packet.Create(PacketType.FirstFlight, dialId, [Packet.Version, .. noiseMessage, .. new byte[CookieJar.Size]]);

    /// <summary>Binds what travels outside the Noise message to the handshake.</summary>
    public static byte[] Prologue(long dialId) =>
        [.. "Wire"u8, .. Packet.Create(PacketType.FirstFlight, dialId, [Packet.Version])];

    public static byte VersionOf(ReadOnlySpan<byte> packet) => packet[Packet.PrefixSize];

    public static ReadOnlySpan<byte> WithoutCookie(ReadOnlySpan<byte> packet) => packet[..^CookieJar.Size];

    public static ReadOnlySpan<byte> NoiseMessageOf(ReadOnlySpan<byte> packet) => WithoutCookie(packet)[NoiseOffset..];

    public static Span<byte> CookieOf(Span<byte> packet) => packet[^CookieJar.Size..];
}
