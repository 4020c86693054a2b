namespace Wire.Security;

/// <summary>
/// The functions that a handshake runs on; the hash is always SHA-256. Wire speaks one suite. The seam exists because
/// the public test vectors cover its curve and its cipher only in other combinations.
/// </summary>
internal sealed record NoiseSuite(INoiseCurve Curve, INoiseCipher Cipher)
{
    public static NoiseSuite Wire { get; } = new(new P256Curve(), new AesGcmCipher());
}

internal interface INoiseCurve
{
    string Name { get; }

    int PublicKeySize { get; }

    /// <summary>Whether <see cref="Import"/> would take the key. Far cheaper than importing it.</summary>
    bool IsValid(ReadOnlySpan<byte> publicKey);

    /// <summary>Readies a valid public key for <see cref="INoiseKeyPair.Agree"/>.</summary>
    IDisposable Import(ReadOnlySpan<byte> publicKey);
}

internal interface INoiseKeyPair
{
    ReadOnlySpan<byte> PublicKey { get; }

    /// <summary>The secret shared with the owner of an imported key.</summary>
    byte[] Agree(IDisposable importedKey);
}

/// <summary>An AEAD with a 32-byte key and a 16-byte tag.</summary>
internal interface INoiseCipher
{
    string Name { get; }

    void Seal(ReadOnlySpan<byte> key, long nonce, ReadOnlySpan<byte> header, Span<byte> bodyAndTag);

    bool TryOpen(
        ReadOnlySpan<byte> key,
        long nonce,
        ReadOnlySpan<byte> header,
        ReadOnlySpan<byte> bodyAndTag,
        Span<byte> plaintext);
}
