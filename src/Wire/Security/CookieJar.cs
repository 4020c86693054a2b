using System.Buffers.Binary;
using System.Security.Cryptography;
using Wire.Primitives;

namespace Wire.Security;

/// <summary>
/// Proof that a caller can receive at its source address, for which nothing is stored. A cookie lasts 30 to 60 seconds.
/// </summary>
internal sealed class CookieJar(ReadOnlySpan<byte> secret32)
{
    public const int Size = 16;

    private const long Period = 30 * Time.Second;

    private readonly Secret _secret = Secret.From(secret32);

    public void Write(Endpoint source, long now, Span<byte> cookie)
    {
        Span<byte> context = stackalloc byte[sizeof(long) + Endpoint.EncodedSize];

        // Periods count from 1, so that the clock's first one has a period before it.
        BinaryPrimitives.WriteInt64BigEndian(context, (now + Period) / Period);
        source.Write(context[sizeof(long)..]);
        Secret code = _secret.Derive("wire1 cookie"u8, context);
        code[..Size].CopyTo(cookie);
    }

    public bool IsValid(Endpoint source, long now, ReadOnlySpan<byte> cookie) =>
        Matches(source, now, cookie) || Matches(source, now - Period, cookie);

    private bool Matches(Endpoint source, long time, ReadOnlySpan<byte> cookie)
    {
        Span<byte> expected = stackalloc byte[Size];
        Write(source, time, expected);
        return CryptographicOperations.FixedTimeEquals(expected, cookie);
    }
}
