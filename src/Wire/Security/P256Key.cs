using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>A P-256 key pair. Any thread.</summary>
internal sealed class P256Key : INoiseKeyPair, IDisposable
{
    public const int PublicKeySize = 1 + (2 * P256Curve.NumberSize);

    private static readonly byte[] Order =
        Convert.FromHexString("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551");

    // Also the lock: nodes on different threads may share a key, and the class promises no thread safety.
    private readonly ECDiffieHellman _pair;
    private readonly byte[] _publicKey;

    private P256Key(ECDiffieHellman pair)
    {
        ECPoint point = pair.ExportParameters(includePrivateParameters: false).Q;
        _pair = pair;
        _publicKey = [P256Curve.Uncompressed, .. point.X!, .. point.Y!];
    }

    public ReadOnlySpan<byte> PublicKey => _publicKey;

    public static P256Key Generate() => new(ECDiffieHellman.Create(ECCurve.NamedCurves.nistP256));

    /// <summary>
    /// The key whose private number is the seed, or is made from it in the rare case that it is out of range.
    /// </summary>
    public static P256Key FromSeed(ReadOnlySpan<byte> seed32)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(seed32.Length, P256Curve.NumberSize);
        return FromScalar(seed32) ?? FromScalar([1, .. SHA256.HashData(seed32).AsSpan(1)])!;
    }

    /// <summary>
    /// The key with this big-endian private number, or null if that is 0 or not below the curve's order.
    /// </summary>
    public static P256Key? FromScalar(ReadOnlySpan<byte> scalar)
    {
        // Some writers drop leading zeros, and some add one.
        scalar = scalar.TrimStart((byte)0);
        bool isTooLarge = scalar.Length > Order.Length
            || (scalar.Length == Order.Length && scalar.SequenceCompareTo(Order) >= 0);
        if (scalar.IsEmpty || isTooLarge)
        {
            return null;
        }

        var padded = new byte[P256Curve.NumberSize];
        scalar.CopyTo(padded.AsSpan(^scalar.Length));
        var parameters = new ECParameters { Curve = ECCurve.NamedCurves.nistP256, D = padded };
        var key = new P256Key(ECDiffieHellman.Create(parameters));
        CryptographicOperations.ZeroMemory(padded);
        return key;
    }

    public byte[] Agree(IDisposable importedKey)
    {
        lock (_pair)
        {
            return _pair.DeriveRawSecretAgreement(((P256Curve.ImportedKey)importedKey).Key);
        }
    }

    public string ExportPem()
    {
        lock (_pair)
        {
            return _pair.ExportPkcs8PrivateKeyPem() + "\n";
        }
    }

    public void Dispose()
    {
        lock (_pair)
        {
            _pair.Dispose();
        }
    }
}
