using System.Security.Cryptography;
using System.Text;

namespace Wire.Security;

/// <summary>
/// Noise's SymmetricState and its CipherState (specification, 5.1 and 5.2). A value, so a copy advances independently.
/// </summary>
internal struct SymmetricState
{
    private readonly INoiseCipher _cipher;
    private Secret _chainingKey;
    private Secret _hash;
    private Secret _key;
    private long _nonce;
    private bool _hasKey;

    public SymmetricState(INoiseCipher cipher, string protocolName)
    {
        byte[] name = Encoding.ASCII.GetBytes(protocolName);
        (name.Length <= Secret.Size ? name : SHA256.HashData(name)).AsSpan().CopyTo(_hash);
        _chainingKey = _hash;
        _cipher = cipher;
    }

    public readonly Secret Hash => _hash;

    /// <summary>What encryption adds at this point: nothing until there is a key.</summary>
    public readonly int TagSize => _hasKey ? AesGcmCipher.TagSize : 0;

    public void MixHash(ReadOnlySpan<byte> data)
    {
        using var hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
        hash.AppendData(_hash);
        hash.AppendData(data);
        hash.GetHashAndReset(_hash);
    }

    public void MixKey(ReadOnlySpan<byte> material) => Rekey(Derive(material, stackalloc byte[2 * Secret.Size]));

    public void MixKeyAndHash(ReadOnlySpan<byte> material)
    {
        Span<byte> outputs = Derive(material, stackalloc byte[3 * Secret.Size]);
        MixHash(outputs.Slice(Secret.Size, Secret.Size));
        Rekey(outputs);
    }

    /// <summary>Returns the length written.</summary>
    public int EncryptAndHash(ReadOnlySpan<byte> plaintext, Span<byte> destination)
    {
        Span<byte> ciphertext = destination[..(plaintext.Length + TagSize)];
        plaintext.CopyTo(ciphertext);
        if (_hasKey)
        {
            _cipher.Seal(_key, _nonce++, _hash, ciphertext);
        }

        MixHash(ciphertext);
        return ciphertext.Length;
    }

    /// <summary>After a failure the state is unusable.</summary>
    public bool TryDecryptAndHash(ReadOnlySpan<byte> ciphertext, Span<byte> plaintext)
    {
        // Hashing comes first, because the plaintext may overwrite the ciphertext.
        Secret header = _hash;
        MixHash(ciphertext);
        return _hasKey
            ? _cipher.TryOpen(_key, _nonce++, header, ciphertext, plaintext)
            : ciphertext.TryCopyTo(plaintext);
    }

    public readonly (Secret FromInitiator, Secret FromResponder) Split()
    {
        Span<byte> outputs = Derive([], stackalloc byte[2 * Secret.Size]);
        return (Secret.From(outputs[..Secret.Size]), Secret.From(outputs[Secret.Size..]));
    }

    /// <summary>The chaining key would give the transport keys again.</summary>
    public void Erase()
    {
        CryptographicOperations.ZeroMemory(_chainingKey);
        CryptographicOperations.ZeroMemory(_key);
    }

    // Noise's HKDF is RFC 5869's, with the chaining key as the salt and no info.
    private readonly Span<byte> Derive(scoped ReadOnlySpan<byte> material, Span<byte> outputs)
    {
        // The extract step is a plain HMAC, because OpenSSL's HKDF refuses the empty material that Split gives it.
        Secret extracted = default;
        HMACSHA256.HashData(_chainingKey, material, extracted);
        HKDF.Expand(HashAlgorithmName.SHA256, extracted, outputs, []);
        return outputs;
    }

    private void Rekey(scoped Span<byte> outputs)
    {
        outputs[..Secret.Size].CopyTo(_chainingKey);
        outputs[^Secret.Size..].CopyTo(_key);
        CryptographicOperations.ZeroMemory(outputs);
        _nonce = 0;
        _hasKey = true;
    }
}
