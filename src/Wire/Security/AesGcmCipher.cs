using System.Buffers.Binary;
using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>AES-256-GCM with Noise's nonce: four zero bytes, then a big-endian counter.</summary>
internal sealed class AesGcmCipher : INoiseCipher
{
    public const int TagSize = 16;

    private const int NonceSize = 12;

    public string Name => "AESGCM";

    public static void Seal(AesGcm key, long nonce, ReadOnlySpan<byte> header, Span<byte> bodyAndTag)
    {
        Span<byte> body = bodyAndTag[..^TagSize];
        key.Encrypt(Encode(nonce, stackalloc byte[NonceSize]), body, body, bodyAndTag[^TagSize..], header);
    }

    /// <summary>
    /// Fills the start of <paramref name="plaintext"/>, which may be the body itself. A wrong tag leaves zeros there.
    /// </summary>
    public static bool TryOpen(
        AesGcm key, long nonce, ReadOnlySpan<byte> header, ReadOnlySpan<byte> bodyAndTag, Span<byte> plaintext)
    {
        int length = bodyAndTag.Length - TagSize;
        if (length < 0 || length > plaintext.Length)
        {
            return false;
        }

        try
        {
            ReadOnlySpan<byte> encodedNonce = Encode(nonce, stackalloc byte[NonceSize]);
            key.Decrypt(encodedNonce, bodyAndTag[..length], bodyAndTag[length..], plaintext[..length], header);
            return true;
        }
        catch (AuthenticationTagMismatchException)
        {
            return false;
        }
    }

    public void Seal(ReadOnlySpan<byte> key, long nonce, ReadOnlySpan<byte> header, Span<byte> bodyAndTag)
    {
        using var aes = new AesGcm(key, TagSize);
        Seal(aes, nonce, header, bodyAndTag);
    }

    public bool TryOpen(
        ReadOnlySpan<byte> key,
        long nonce,
        ReadOnlySpan<byte> header,
        ReadOnlySpan<byte> bodyAndTag,
        Span<byte> plaintext)
    {
        using var aes = new AesGcm(key, TagSize);
        return TryOpen(aes, nonce, header, bodyAndTag, plaintext);
    }

    private static Span<byte> Encode(long nonce, Span<byte> bytes)
    {
        BinaryPrimitives.WriteInt32BigEndian(bytes, 0);
        BinaryPrimitives.WriteInt64BigEndian(bytes[sizeof(int)..], nonce);
        return bytes;
    }
}
