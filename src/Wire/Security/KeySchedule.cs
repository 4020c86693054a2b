using System.Buffers.Binary;
using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>
/// The keys of one direction of one carrier. A packet's number tells its key, so roll-over needs no signal.
/// </summary>
internal struct KeySchedule
{
    private readonly int _lifetimeLog2;
    private Secret _secret;
    private bool _erased;

    public KeySchedule(Secret secret, int lifetimeLog2)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(lifetimeLog2);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(lifetimeLog2, PacketSealer.DefaultKeyLifetimeLog2);
        _secret = secret;
        _lifetimeLog2 = lifetimeLog2;
    }

    public readonly long GenerationOf(long number) => number >> _lifetimeLog2;

    public readonly AesGcm CreateKey(long generation)
    {
        // An erased secret is all zeros, and anybody could derive its keys.
        ObjectDisposedException.ThrowIf(_erased, typeof(KeySchedule));
        Span<byte> context = stackalloc byte[sizeof(long)];
        BinaryPrimitives.WriteInt64BigEndian(context, generation);
        Secret key = _secret.Derive("wire1 key"u8, context);
        return new AesGcm(key, AesGcmCipher.TagSize);
    }

    public void Erase()
    {
        _erased = true;
        CryptographicOperations.ZeroMemory(_secret);
    }
}
