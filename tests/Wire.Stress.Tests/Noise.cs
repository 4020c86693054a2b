using System.Security.Cryptography;

namespace Wire.Stress.Tests;

/// <summary>The bytes that every payload is cut from.</summary>
internal static class Noise
{
    public const int MaxLength = 300_000;

    private const int Offsets = 65_521;

    private static readonly byte[] Bytes = RandomNumberGenerator.GetBytes(MaxLength + Offsets);

    public static ReadOnlySpan<byte> Cut(long number, int length) => Bytes.AsSpan((int)(number % Offsets), length);
}
