using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>
/// What a handshake leaves: one secret for each direction. Neither encrypts anything; each purpose derives keys under
/// its own label.
/// </summary>
internal sealed class SessionSecrets(Secret send, Secret receive)
{
    private Secret _send = send;
    private Secret _receive = receive;
    private bool _hasDatagramSealer;

    public bool IsErased { get; private set; }

    private static ReadOnlySpan<byte> DatagramLabel => "wire1 datagram"u8;

    private static ReadOnlySpan<byte> SocketLabel => "wire1 socket"u8;

    private static ReadOnlySpan<byte> OnceLabel => "wire1 once"u8;

    /// <summary>Can be called once: a second sealer would repeat the first one's nonces.</summary>
    public PacketSealer CreateDatagramSealer(int keyLifetimeLog2)
    {
        if (_hasDatagramSealer)
        {
            throw new InvalidOperationException("A session has one datagram sealer.");
        }

        _hasDatagramSealer = true;
        return new PacketSealer(new KeySchedule(Derive(_send, DatagramLabel, []), keyLifetimeLog2));
    }

    public PacketOpener CreateDatagramOpener(int keyLifetimeLog2) =>
        new(new KeySchedule(Derive(_receive, DatagramLabel, []), keyLifetimeLog2));

    /// <summary>The salt is both greetings' random values. This side's must be fresh for each socket.</summary>
    public PacketSealer CreateSocketSealer(ReadOnlySpan<byte> salt, int keyLifetimeLog2) =>
        new(new KeySchedule(Derive(_send, SocketLabel, salt), keyLifetimeLog2));

    public PacketOpener CreateSocketOpener(ReadOnlySpan<byte> salt, int keyLifetimeLog2) =>
        new(new KeySchedule(Derive(_receive, SocketLabel, salt), keyLifetimeLog2));

    /// <summary>
    /// Encrypts in place under a key of its own. The caller never uses one salt, of up to 64 bytes, for two different
    /// messages.
    /// </summary>
    public void SealOnce(ReadOnlySpan<byte> salt, ReadOnlySpan<byte> header, Span<byte> bodyAndTag)
    {
        Secret key = Derive(_send, OnceLabel, salt);
        NoiseSuite.Wire.Cipher.Seal(key, 0, header, bodyAndTag);
    }

    /// <summary>Decrypts in place. A failure destroys the body.</summary>
    public bool TryOpenOnce(ReadOnlySpan<byte> salt, ReadOnlySpan<byte> header, Span<byte> bodyAndTag)
    {
        Secret key = Derive(_receive, OnceLabel, salt);
        return NoiseSuite.Wire.Cipher.TryOpen(key, 0, header, bodyAndTag, bodyAndTag);
    }

    public void Erase()
    {
        IsErased = true;
        CryptographicOperations.ZeroMemory(_send);
        CryptographicOperations.ZeroMemory(_receive);
    }

    private Secret Derive(in Secret secret, ReadOnlySpan<byte> label, ReadOnlySpan<byte> context)
    {
        // An erased secret is all zeros, and anybody could derive its keys.
        ObjectDisposedException.ThrowIf(IsErased, this);
        return secret.Derive(label, context);
    }
}
