using System.Runtime.CompilerServices;
using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>Thirty-two bytes of key material, held inline so that copying their owner copies them.</summary>
[InlineArray(Size)]
internal struct Secret
{
    public const int Size = 32;
    public const int MaxContextSize = 64;

    private byte _first;

    public static Secret From(ReadOnlySpan<byte> bytes)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(bytes.Length, Size);
        Secret secret = default;
        bytes.CopyTo(secret);
        return secret;
    }

    /// <summary>
    /// HKDF-Expand with SHA-256, whose info is the label and then the context. No label may be the start of another.
    /// </summary>
    public readonly Secret Derive(ReadOnlySpan<byte> label, ReadOnlySpan<byte> context)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(context.Length, MaxContextSize);
        Span<byte> info = stackalloc byte[label.Length + context.Length];
        label.CopyTo(info);
        context.CopyTo(info[label.Length..]);

        Secret derived = default;
        HKDF.Expand(HashAlgorithmName.SHA256, this, derived, info);
        return derived;
    }
}
