using CsCheck;
using Wire.Primitives;
using Wire.Security;

namespace Wire.Tests.Security;

public class CookieJarTests
{
    private static readonly Endpoint Source = Endpoint.FromIPv4(0xC0000201, 9000);

    private readonly CookieJar _jar = new(NoiseHandshakeTests.Filled(1));
    private readonly byte[] _cookie = new byte[CookieJar.Size];

    [Fact]
    public void Cookie_lasts_at_least_thirty_seconds_and_less_than_sixty() =>
        Gen.OneOf(Gen.Long[0, 90 * Time.Second], Gen.Long[0, Time.Never]).ForAll(now =>
        {
            _jar.Write(Source, now, _cookie);
            bool IsValidAfter(int seconds) => _jar.IsValid(Source, now + (seconds * Time.Second), _cookie);

            (IsValidAfter(0), IsValidAfter(30), IsValidAfter(60)).Should().Be((true, true, false));
        });

    [Fact]
    public void Cookie_is_good_only_whole_from_its_source_and_at_its_jar()
    {
        _jar.Write(Source, 0, _cookie);

        _jar.IsValid(Source with { Port = 9001 }, 0, _cookie).Should().BeFalse();
        _jar.IsValid(Endpoint.FromIPv4(0xC0000202, 9000), 0, _cookie).Should().BeFalse();
        _jar.IsValid(Source, 0, _cookie.AsSpan(..^1)).Should().BeFalse();
        _jar.IsValid(Source, 0, []).Should().BeFalse();
        new CookieJar(NoiseHandshakeTests.Filled(2)).IsValid(Source, 0, _cookie).Should().BeFalse();
    }
}
