using System.Security.Cryptography;

namespace Wire.Security;

/// <summary>
/// Numbers and encrypts one carrier's outgoing packets. It alone holds the counter, so no nonce can repeat.
/// </summary>
internal sealed class PacketSealer(KeySchedule schedule) : IDisposable
{
    public const int TagSize = AesGcmCipher.TagSize;

    /// <summary>
    /// Also the largest. It is half of the 2^23 packets of up to 2^16 bytes that RFC 9001 (6.6, B.1.1) allows one key.
    /// </summary>
    public const int DefaultKeyLifetimeLog2 = 22;

    private KeySchedule _schedule = schedule;
    private AesGcm? _key;
    private long _generation;

    public long NextNumber { get; private set; }

    /// <summary>Leaves the numbers below this one unused. This cannot be undone.</summary>
    public void SkipTo(long number)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(number, NextNumber);
        NextNumber = number;
    }

    /// <summary>
    /// Encrypts in place as packet <see cref="NextNumber"/>, and fills the last <see cref="TagSize"/> bytes.
    /// </summary>
    public void Seal(ReadOnlySpan<byte> header, Span<byte> bodyAndTag)
    {
        long generation = _schedule.GenerationOf(NextNumber);
        if (_key is null || generation != _generation)
        {
            _key?.Dispose();
            _key = _schedule.CreateKey(generation);
            _generation = generation;
        }

        AesGcmCipher.Seal(_key, NextNumber++, header, bodyAndTag);
    }

    /// <summary>Frees the expanded key. The next packet derives it again.</summary>
    public void ReleaseKey()
    {
        _key?.Dispose();
        _key = null;
    }

    public void Dispose()
    {
        _schedule.Erase();
        ReleaseKey();
    }
}
