using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>
/// One side of Noise's XX pattern, with any psk modifiers (specification, 5.3 and 9):
/// <code>
/// -> e
/// &lt;- e, ee, s, es
/// -> s, se
/// </code>
/// </summary>
internal sealed class NoiseHandshake
{
    /// <summary>
    /// The most that a flight of Wire's suite adds to its payload; the second flight adds exactly this.
    /// </summary>
    public const int MaxOverhead = (2 * P256Key.PublicKeySize) + (2 * AesGcmCipher.TagSize);

    private const int FlightCount = 3;

    private readonly INoiseCurve _curve;
    private readonly bool _initiator;
    private readonly INoiseKeyPair _staticKey;
    private readonly Func<INoiseKeyPair> _makeEphemeralKey;
    private readonly byte[]?[] _secrets;
    private SymmetricState _state;
    private int _flight;
    private INoiseKeyPair? _ephemeralKey;
    private byte[]? _remoteEphemeralKey;
    private byte[]? _remoteStaticKey;

    // Imported at its first use and freed after its second. The initiator holds it from reading to writing.
    private IDisposable? _importedEphemeralKey;

    /// <summary>
    /// Element n of <paramref name="secrets"/> is the key of the modifier psk<i>n</i>, or null. With no modifier it is
    /// empty.
    /// </summary>
    public NoiseHandshake(
        NoiseSuite suite,
        bool initiator,
        INoiseKeyPair staticKey,
        Func<INoiseKeyPair> ephemeralKey,
        ReadOnlySpan<byte> prologue,
        byte[]?[] secrets)
    {
        if (secrets.Any(secret => secret is { Length: not Secret.Size }))
        {
            throw new ArgumentException($"A pre-shared key has {Secret.Size} bytes.", nameof(secrets));
        }

        _curve = suite.Curve;
        _initiator = initiator;
        _staticKey = staticKey;
        _makeEphemeralKey = ephemeralKey;
        _secrets = secrets;

        IEnumerable<int> positions = Enumerable.Range(0, secrets.Length).Where(n => secrets[n] is not null);
        string modifiers = string.Join('+', positions.Select(n => $"psk{n}"));
        _state = new SymmetricState(suite.Cipher, $"Noise_XX{modifiers}_{suite.Curve.Name}_{suite.Cipher.Name}_SHA256");
        _state.MixHash(prologue);
    }

    /// <summary>Empty until the flight that carries it has been read.</summary>
    public ReadOnlySpan<byte> RemoteStaticKey => _remoteStaticKey;

    /// <summary>The hash of everything so far. Once complete, it names this handshake on both sides.</summary>
    public Secret Hash => _state.Hash;

    public bool IsComplete => _flight == FlightCount;

    private bool IsOwnTurn => _initiator == (_flight != 1);

    private bool UsesSecrets => _secrets.Length > 0;

    private bool CarriesEphemeralKey => _flight < 2;

    private bool CarriesStaticKey => _flight > 0;

    private int Overhead =>
        (CarriesEphemeralKey ? _curve.PublicKeySize : 0)
        + (CarriesStaticKey ? _curve.PublicKeySize + AesGcmCipher.TagSize : 0)
        + (CarriesStaticKey || UsesSecrets ? AesGcmCipher.TagSize : 0);

    /// <summary>
    /// Wire's suite: XX, or XXpsk0 with a secret. <paramref name="ephemeralKey"/> is called once, by the
    /// <see cref="Write"/> that needs it, so an invalid flight costs a responder no key. The caller owns both keys.
    /// </summary>
    public static NoiseHandshake Create(
        bool initiator, P256Key staticKey, Func<P256Key> ephemeralKey, ReadOnlySpan<byte> prologue, byte[]? secret) =>
        new(NoiseSuite.Wire, initiator, staticKey, ephemeralKey, prologue, secret is null ? [] : [secret]);

    /// <summary>
    /// Writes this side's next flight, moves on, and returns the flight's length. The spans must not overlap.
    /// </summary>
    public int Write(ReadOnlySpan<byte> payload, Span<byte> message)
    {
        if (IsComplete || !IsOwnTurn)
        {
            throw new InvalidOperationException("It is not this side's turn to write.");
        }

        ArgumentOutOfRangeException.ThrowIfLessThan(message.Length, Overhead + payload.Length);
        int length = 0;
        if (CarriesEphemeralKey)
        {
            _ephemeralKey = _makeEphemeralKey();
            _ephemeralKey.PublicKey.CopyTo(message);
            length = _curve.PublicKeySize;
            MixEphemeralKey(_ephemeralKey.PublicKey);
        }

        if (CarriesStaticKey)
        {
            length += _state.EncryptAndHash(_staticKey.PublicKey, message[length..]);
            MixAgreement(_staticKey, _importedEphemeralKey!);
            FreeImportedKey();
        }

        MixSecret(_flight + 1);
        length += _state.EncryptAndHash(payload, message[length..]);
        _flight++;
        return length;
    }

    /// <summary>
    /// Tries the peer's next flight on a copy, and returns that copy. Null for anything else: a flight that is out of
    /// order, damaged or forged, or whose payload does not fit. Without a secret, nothing authenticates a first flight.
    /// </summary>
    public NoiseHandshake? TryRead(ReadOnlySpan<byte> message, Span<byte> payload, out int payloadLength)
    {
        payloadLength = 0;
        int length = message.Length - Overhead;
        if (IsComplete || IsOwnTurn || length < 0 || length > payload.Length)
        {
            return null;
        }

        var next = (NoiseHandshake)MemberwiseClone();
        if (!next.TryAdvance(message, payload[..length]))
        {
            next.FreeImportedKey();
            return null;
        }

        payloadLength = length;
        return next;
    }

    public SessionSecrets Split()
    {
        (Secret send, Secret receive) = SplitKeys();
        return new SessionSecrets(send, receive);
    }

    /// <summary>Like <see cref="Split"/>, and leaves nothing here from which the secrets could be made again.</summary>
    public SessionSecrets Finish()
    {
        SessionSecrets secrets = Split();
        _state.Erase();
        return secrets;
    }

    /// <summary>Noise's two transport keys, as this side uses them.</summary>
    public (Secret Send, Secret Receive) SplitKeys()
    {
        if (!IsComplete)
        {
            throw new InvalidOperationException("The handshake is not complete.");
        }

        (Secret fromInitiator, Secret fromResponder) = _state.Split();
        return _initiator ? (fromInitiator, fromResponder) : (fromResponder, fromInitiator);
    }

    private bool TryAdvance(ReadOnlySpan<byte> message, Span<byte> payload)
    {
        if (CarriesEphemeralKey)
        {
            _remoteEphemeralKey = message[.._curve.PublicKeySize].ToArray();
            message = message[_curve.PublicKeySize..];
            if (!_curve.IsValid(_remoteEphemeralKey))
            {
                return false;
            }

            MixEphemeralKey(_remoteEphemeralKey);
        }

        if (CarriesStaticKey)
        {
            int sealedSize = _curve.PublicKeySize + _state.TagSize;
            _remoteStaticKey = new byte[_curve.PublicKeySize];
            if (!_state.TryDecryptAndHash(message[..sealedSize], _remoteStaticKey) || !_curve.IsValid(_remoteStaticKey))
            {
                return false;
            }

            message = message[sealedSize..];
            using IDisposable imported = _curve.Import(_remoteStaticKey);
            MixAgreement(_ephemeralKey!, imported);
        }

        MixSecret(++_flight);
        return _state.TryDecryptAndHash(message, payload);
    }

    /// <summary>
    /// The token e and its neighbour, which are the same for writer and reader: psk0 before it, or ee after it.
    /// </summary>
    private void MixEphemeralKey(ReadOnlySpan<byte> publicKey)
    {
        if (_flight == 0)
        {
            MixSecret(0);
        }

        _state.MixHash(publicKey);
        if (UsesSecrets)
        {
            _state.MixKey(publicKey);
        }

        if (_flight == 1)
        {
            _importedEphemeralKey = _curve.Import(_remoteEphemeralKey);
            MixAgreement(_ephemeralKey!, _importedEphemeralKey);
        }
    }

    private void MixAgreement(INoiseKeyPair own, IDisposable remote)
    {
        byte[] shared = own.Agree(remote);
        _state.MixKey(shared);
        CryptographicOperations.ZeroMemory(shared);
    }

    private void MixSecret(int position)
    {
        if (position < _secrets.Length && _secrets[position] is { } secret)
        {
            _state.MixKeyAndHash(secret);
        }
    }

    private void FreeImportedKey()
    {
        _importedEphemeralKey?.Dispose();
        _importedEphemeralKey = null;
    }
}
