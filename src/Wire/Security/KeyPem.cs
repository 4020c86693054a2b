using System.Formats.Asn1;
using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>
/// Finds the P-256 private key in PEM text. The base class library's importer reports a damaged key and one of
/// another kind alike, and accepts any curve, so the two small structures are read here.
/// </summary>
internal static class KeyPem
{
    private const string EllipticCurveOid = "1.2.840.10045.2.1";
    private const string P256Oid = "1.2.840.10045.3.1.7";
    private const string HowToMake = "'openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256' makes one.";

    private static readonly Asn1Tag CurveTag = new(TagClass.ContextSpecific, 0);
    private static readonly Asn1Tag PublicKeyTag = new(TagClass.ContextSpecific, 1);

    /// <summary>Throws <see cref="FormatException"/> with a message that quotes none of the text.</summary>
    public static P256Key Read(string text)
    {
        bool isEncrypted = text.Contains("BEGIN ENCRYPTED PRIVATE KEY", StringComparison.Ordinal)
            || text.Contains("Proc-Type: 4,ENCRYPTED", StringComparison.Ordinal);
        if (isEncrypted)
        {
            throw new FormatException(
                "The key is encrypted. 'openssl pkey -in encrypted.pem -out plain.pem' decrypts it.");
        }

        (string label, byte[] der) = FindPrivateKey(text);
        try
        {
            return label switch
            {
                "PRIVATE KEY" => ReadPkcs8(der),
                "EC PRIVATE KEY" => ReadSec1(der, curveIsKnown: false),
                "RSA PRIVATE KEY" => throw WrongKind("RSA"),
                "OPENSSH PRIVATE KEY" => throw WrongKind("OpenSSH"),
                _ => throw WrongKind("unknown"),
            };
        }
        catch (AsnContentException)
        {
            throw Damaged("its content is neither PKCS#8 nor SEC 1");
        }
        finally
        {
            CryptographicOperations.ZeroMemory(der);
        }
    }

    private static (string Label, byte[] Der) FindPrivateKey(string text)
    {
        // Byte-order marks, no-break spaces and the like would hide a block from PemEncoding.
        ReadOnlySpan<char> rest = text.Select(character => character is > ' ' and <= '~' ? character : ' ').ToArray();
        if (rest.IsWhiteSpace())
        {
            throw new FormatException("It is empty.");
        }

        // A key has two marker lines. Counting them also notices a damaged key beside a whole one.
        int markers = rest.Count("PRIVATE KEY-----");
        if (markers > 2)
        {
            throw new FormatException("It holds more than one private key. Keep only the node's own.");
        }

        while (PemEncoding.TryFind(rest, out PemFields block))
        {
            if (rest[block.Label].EndsWith("PRIVATE KEY"))
            {
                return (rest[block.Label].ToString(), Convert.FromBase64String(rest[block.Base64Data].ToString()));
            }

            rest = rest[block.Location.End..];
        }

        throw markers > 0
            ? Damaged("its PEM block is cut short or is not valid base64")
            : new FormatException(
                "It holds no '-----BEGIN PRIVATE KEY-----' block; " +
                $"a public key, a certificate or binary DER will not do. {HowToMake}");
    }

    // RFC 5958, section 2.
    private static P256Key ReadPkcs8(ReadOnlyMemory<byte> der)
    {
        AsnReader key = new AsnReader(der, AsnEncodingRules.BER).ReadSequence();
        key.ReadInteger();
        AsnReader algorithm = key.ReadSequence();
        Require(EllipticCurveOid, algorithm.ReadObjectIdentifier());
        RequireP256(algorithm);
        return key.TryReadPrimitiveOctetString(out ReadOnlyMemory<byte> inner)
            ? ReadSec1(inner, curveIsKnown: true)
            : throw new AsnContentException();
    }

    // RFC 5915, section 3.
    private static P256Key ReadSec1(ReadOnlyMemory<byte> der, bool curveIsKnown)
    {
        AsnReader key = new AsnReader(der, AsnEncodingRules.BER).ReadSequence();
        key.ReadInteger();
        byte[] scalar = key.ReadOctetString();
        if (!curveIsKnown || (key.HasData && key.PeekTag().HasSameClassAndValue(CurveTag)))
        {
            RequireP256(key.ReadSequence(CurveTag));
        }

        byte[]? stated = key.HasData ? key.ReadSequence(PublicKeyTag).ReadBitString(out _) : null;
        P256Key pair = P256Key.FromScalar(scalar) ?? throw Damaged("its private number is out of range");
        CryptographicOperations.ZeroMemory(scalar);

        // The first byte tells only the point's form: X alone follows it, or X and Y.
        if (stated is not null && !(stated.Length is 33 or 65 && pair.PublicKey[1..].StartsWith(stated.AsSpan(1))))
        {
            pair.Dispose();
            throw Damaged("its private and public halves do not match");
        }

        return pair;
    }

    private static void RequireP256(AsnReader parameters)
    {
        if (parameters.PeekTag() == Asn1Tag.Sequence)
        {
            throw new FormatException(
                "The key spells its curve out. 'openssl ec -param_enc named_curve' rewrites it with the curve's name.");
        }

        Require(P256Oid, parameters.ReadObjectIdentifier());
    }

    private static void Require(string expectedOid, string oid)
    {
        if (oid != expectedOid)
        {
            throw WrongKind(oid switch
            {
                "1.2.840.113549.1.1.1" => "RSA",
                "1.3.101.110" => "X25519",
                "1.3.101.112" => "Ed25519",
                "1.3.132.0.10" => "secp256k1",
                "1.3.132.0.34" => "P-384",
                "1.3.132.0.35" => "P-521",
                _ => $"OID {oid}",
            });
        }
    }

    private static FormatException WrongKind(string kind) =>
        new($"The key's kind is {kind}, but a node needs a key on the curve P-256. {HowToMake}");

    private static FormatException Damaged(string cause) =>
        new($"The key is damaged: {cause}. Restore it from a copy.");
}
