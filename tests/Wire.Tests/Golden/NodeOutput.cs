using System.Buffers.Binary;
using System.Security.Cryptography;
using Wire.Security;

namespace Wire.Tests.Golden;

/// <summary>
/// What the node has sent since the last mark, in hex. It unseals and splits packets with none of the library's code,
/// so a change made to both the library's writer and its reader still shows.
/// </summary>
internal sealed class NodeOutput(ScriptedPlatform platform)
{
    public const string Tcp = "tcp";
    public const int KeyLifetimeLog2 = 2;

    private const int TagSize = 16;

    private readonly Dictionary<string, (byte[] Prefix, byte[] Secret)> _keys = [];
    private (ScriptedStream Stream, int Count) _marked;
    private int _greetingPackets;

    public void Mark()
    {
        platform.Datagrams.Sent.Clear();
        _marked = (platform.Stream, platform.Stream?.Sent.Count ?? 0);
    }

    /// <summary>From here on, packets by this way are sealed under keys that roll from the secret.</summary>
    public void SetKey(string way, byte[] prefix, byte[] secret)
    {
        _keys[way] = (prefix, secret);
        if (way == Tcp)
        {
            // A greeting is 84 bytes long, and of type 9 or 10.
            _greetingPackets = 1 + platform.Stream.Sent.FindIndex(packet => packet is [_, _, _, _, 0, 0, 0, 84, 9 or 10, ..]);
        }
    }

    public IEnumerable<string> Packets(string way) => Sent(way).Select(packet => Convert.ToHexStringLower(packet.Bytes));

    public IEnumerable<string> Frames(string way)
    {
        foreach (var (bytes, index) in Sent(way).Where(packet => way == Tcp ? packet.Index >= _greetingPackets : packet.Bytes[0] == 7))
        {
            var (prefix, secret) = _keys[way];
            Assert.Equal(prefix, bytes[..prefix.Length]);
            byte[] frames = way == Tcp
                ? Unseal(secret, index - _greetingPackets, [], bytes[8..])
                : Unseal(secret, BinaryPrimitives.ReadInt64BigEndian(bytes.AsSpan(9)), bytes[..17], bytes[17..]);
            for (int size; frames.Length > 0; frames = frames[size..])
            {
                size = 3 + BinaryPrimitives.ReadUInt16BigEndian(frames.AsSpan(1));
                yield return Convert.ToHexStringLower(frames, 0, size);
            }
        }
    }

    private static byte[] Unseal(byte[] secret, long number, byte[] header, byte[] body)
    {
        byte[] key = HKDF.Expand(HashAlgorithmName.SHA256, secret, 32, [.. "wire1 key"u8, .. BigEndian(number >> KeyLifetimeLog2)]);
        byte[] frames = new byte[body.Length - TagSize];
        using var aes = new AesGcm(key, TagSize);
        byte[] nonce = [0, 0, 0, 0, .. BigEndian(number)];
        aes.Decrypt(nonce, body[..^TagSize], body[^TagSize..], frames, header);
        return frames;
    }

    private static byte[] BigEndian(long value) => Convert.FromHexString($"{value:x16}");

    private IEnumerable<(byte[] Bytes, int Index)> Sent(string way) => way == Tcp
        ? (platform.Stream?.Sent ?? []).Select((bytes, index) => (bytes, index)).Skip(_marked.Stream == platform.Stream ? _marked.Count : 0)
        : platform.Datagrams.Sent.Where(sent => sent.To.ToString() == way).Select((sent, index) => (sent.Bytes, index));
}
