using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>
/// Decrypts one carrier's incoming packets, in any order. It keeps the newest key and one older, and only an authentic
/// packet changes either. Repeats are for a <see cref="ReplayWindow"/> to catch.
/// </summary>
internal sealed class PacketOpener(KeySchedule schedule) : IDisposable
{
    private KeySchedule _schedule = schedule;
    private (long Generation, AesGcm? Key) _current = (-1, null);
    private (long Generation, AesGcm? Key) _older = (-1, null);

    /// <summary>Decrypts in place. A failure destroys the body.</summary>
    public bool TryOpen(long number, ReadOnlySpan<byte> header, Span<byte> bodyAndTag) =>
        TryOpen(number, header, bodyAndTag, bodyAndTag);

    /// <summary>Decrypts into the start of <paramref name="plaintext"/>. False also if that is too short.</summary>
    public bool TryOpen(long number, ReadOnlySpan<byte> header, ReadOnlySpan<byte> bodyAndTag, Span<byte> plaintext)
    {
        if (number < 0)
        {
            return false;
        }

        long generation = _schedule.GenerationOf(number);
        AesGcm? key = null;
        if (generation == _current.Generation)
        {
            key = _current.Key;
        }
        else if (generation == _older.Generation)
        {
            key = _older.Key;
        }

        if (key is not null)
        {
            return AesGcmCipher.TryOpen(key, number, header, bodyAndTag, plaintext);
        }

        key = _schedule.CreateKey(generation);
        if (!AesGcmCipher.TryOpen(key, number, header, bodyAndTag, plaintext))
        {
            key.Dispose();
            return false;
        }

        _older.Key?.Dispose();
        _older = (generation, key);
        if (generation > _current.Generation)
        {
            (_current, _older) = (_older, _current);
        }

        return true;
    }

    /// <summary>Frees the expanded keys. The next packet derives its own again.</summary>
    public void ReleaseKeys()
    {
        _current.Key?.Dispose();
        _older.Key?.Dispose();
        _current = _older = (-1, null);
    }

    public void Dispose()
    {
        _schedule.Erase();
        ReleaseKeys();
    }
}
