using System.Numerics;
using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>NIST P-256, with public keys in the uncompressed form: 4, then X, then Y.</summary>
internal sealed class P256Curve : INoiseCurve
{
    public const int NumberSize = 32;
    public const byte Uncompressed = 4;

    private static readonly BigInteger Prime =
        ToNumber(Convert.FromHexString("ffffffff00000001000000000000000000000000ffffffffffffffffffffffff"));
    private static readonly BigInteger B =
        ToNumber(Convert.FromHexString("5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604b"));

    public string Name => "P256";

    public int PublicKeySize => P256Key.PublicKeySize;

    // The cofactor is 1, so every point on the curve is a good key. Only public numbers pass through this arithmetic.
    public bool IsValid(ReadOnlySpan<byte> publicKey)
    {
        if (publicKey is not ([Uncompressed, ..] and { Length: P256Key.PublicKeySize }))
        {
            return false;
        }

        BigInteger x = ToNumber(publicKey[1..^NumberSize]);
        BigInteger y = ToNumber(publicKey[^NumberSize..]);
        return x < Prime && y < Prime && ((((x * x) - 3) * x + B - (y * y)) % Prime).IsZero;
    }

    public IDisposable Import(ReadOnlySpan<byte> publicKey)
    {
        var point = new ECPoint { X = publicKey[1..^NumberSize].ToArray(), Y = publicKey[^NumberSize..].ToArray() };
        var parameters = new ECParameters { Curve = ECCurve.NamedCurves.nistP256, Q = point };
        return new ImportedKey(ECDiffieHellman.Create(parameters));
    }

    private static BigInteger ToNumber(ReadOnlySpan<byte> bytes) => new(bytes, isUnsigned: true, isBigEndian: true);

    internal sealed class ImportedKey(ECDiffieHellman owner) : IDisposable
    {
        public ECDiffieHellmanPublicKey Key { get; } = owner.PublicKey;

        public void Dispose()
        {
            Key.Dispose();
            owner.Dispose();
        }
    }
}
