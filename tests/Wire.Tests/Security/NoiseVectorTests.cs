using System.Buffers.Binary;
using System.Text.Json.Nodes;
using NSec.Cryptography;
using Wire.Security;

namespace Wire.Tests.Security;

public class NoiseVectorTests
{
    private const string Variable = "WIRE_NOISE_VECTORS";

    [VectorTheory]
    [InlineData(0, "Noise_XX_25519_AESGCM_SHA256")]
    [InlineData(1, "Noise_XXpsk3_25519_AESGCM_SHA256")]
    [InlineData(2, "Noise_XX_25519_AESGCM_SHA256")]
    [InlineData(3, "Noise_XXpsk0+psk3_25519_AESGCM_SHA256")]
    [InlineData(4, "Noise_XX_P256_XChaChaPoly_SHA256")]
    [InlineData(5, "Noise_XXpsk0+psk3_P256_XChaChaPoly_SHA256")]
    public void Handshake_and_transport_messages_match_the_public_vector(int index, string name)
    {
        JsonNode vector = JsonNode.Parse(File.ReadAllText(Environment.GetEnvironmentVariable(Variable)))["vectors"][index];
        ((string)vector["protocol_name"]).Should().Be(name);
        bool p256 = name.Contains("P256");
        var suite = p256 ? NoiseSuite.Wire with { Cipher = new XChaCha() } : NoiseSuite.Wire with { Curve = new Curve25519() };
        INoiseKeyPair Key(string field) => p256 ? P256Key.FromSeed(Hex(vector[field])) : new Key25519(Hex(vector[field]));
        NoiseHandshake Side(string side)
        {
            var keys = new Queue<byte[]>(vector[$"{side}_psks"]?.AsArray().Select(Hex) ?? []);
            byte[][] secrets = keys.Count == 0
                ? []
                : [.. Enumerable.Range(0, 4).Select(n => name.Contains($"psk{n}") ? keys.Dequeue() : null)];
            return new(
                suite,
                side == "init",
                Key($"{side}_static"),
                () => Key($"{side}_ephemeral"),
                Hex(vector[$"{side}_prologue"]),
                secrets);
        }

        var (writer, reader) = (Side("init"), Side("resp"));
        vector["messages"].AsArray().Should().HaveCountGreaterThan(4);
        foreach (var (turn, message) in vector["messages"].AsArray().Index())
        {
            var (payload, expected) = (Hex(message["payload"]), Hex(message["ciphertext"]));
            var (written, read) = (new byte[expected.Length], new byte[payload.Length]);
            if (turn < 3)
            {
                writer.Write(payload, written).Should().Be(expected.Length);
                reader = reader.TryRead(expected, read, out _);
            }
            else
            {
                var (send, receive) = (writer.SplitKeys().Send, reader.SplitKeys().Receive);
                payload.CopyTo(written, 0);
                suite.Cipher.Seal(send, (turn - 3) / 2, [], written);
                suite.Cipher.TryOpen(receive, (turn - 3) / 2, [], expected, read).Should().BeTrue();
            }

            written.Should().Equal(expected);
            read.Should().Equal(payload);
            (writer, reader) = (reader, writer);
        }

        if (vector["handshake_hash"] is { } expectedHash)
        {
            Secret hash = writer.Hash;
            hash[..].ToArray().Should().Equal(Hex(expectedHash));
        }
    }

    private static byte[] Hex(JsonNode text) => Convert.FromHexString((string)text);

    private sealed class VectorTheoryAttribute : TheoryAttribute
    {
        public VectorTheoryAttribute() =>
            Skip = string.IsNullOrEmpty(Environment.GetEnvironmentVariable(Variable))
                ? $"Set {Variable} to the file of public Noise test vectors."
                : null;
    }

    private sealed class Curve25519 : INoiseCurve
    {
        public string Name => "25519";

        public int PublicKeySize => 32;

        public bool IsValid(ReadOnlySpan<byte> publicKey) => true;

        public IDisposable Import(ReadOnlySpan<byte> publicKey) =>
            new Remote25519(PublicKey.Import(KeyAgreementAlgorithm.X25519, publicKey, KeyBlobFormat.RawPublicKey));
    }

    private sealed record Remote25519(PublicKey Key) : IDisposable
    {
        public void Dispose()
        {
        }
    }

    private sealed class Key25519(byte[] privateKey) : INoiseKeyPair
    {
        private readonly Key _key = Key.Import(KeyAgreementAlgorithm.X25519, privateKey, KeyBlobFormat.RawPrivateKey);

        public ReadOnlySpan<byte> PublicKey => _key.PublicKey.Export(KeyBlobFormat.RawPublicKey);

        public byte[] Agree(IDisposable importedKey)
        {
            using var secret = KeyAgreementAlgorithm.X25519.Agree(
                _key, ((Remote25519)importedKey).Key, new() { ExportPolicy = KeyExportPolicies.AllowPlaintextExport });
            return secret.Export(SharedSecretBlobFormat.RawSharedSecret);
        }
    }

    private sealed class XChaCha : INoiseCipher
    {
        private static readonly AeadAlgorithm Algorithm = AeadAlgorithm.XChaCha20Poly1305;

        public string Name => "XChaChaPoly";

        public void Seal(ReadOnlySpan<byte> key, long nonce, ReadOnlySpan<byte> header, Span<byte> bodyAndTag)
        {
            using var imported = Key.Import(Algorithm, key, KeyBlobFormat.RawSymmetricKey);
            Algorithm.Encrypt(imported, Encode(nonce), header, bodyAndTag[..^16]).CopyTo(bodyAndTag);
        }

        public bool TryOpen(
            ReadOnlySpan<byte> key,
            long nonce,
            ReadOnlySpan<byte> header,
            ReadOnlySpan<byte> bodyAndTag,
            Span<byte> plaintext)
        {
            using var imported = Key.Import(Algorithm, key, KeyBlobFormat.RawSymmetricKey);
            return Algorithm.Decrypt(imported, Encode(nonce), header, bodyAndTag, plaintext);
        }

        private static byte[] Encode(long nonce)
        {
            var bytes = new byte[24];
            BinaryPrimitives.WriteInt64LittleEndian(bytes.AsSpan(16), nonce);
            return bytes;
        }
    }
}
