using System.Security.Cryptography;
using CsCheck;
using Wire.Security;

namespace Wire.Tests.Security;

public class PacketProtectionTests
{
    private const int Lifetime = PacketSealer.DefaultKeyLifetimeLog2;

    private static readonly byte[] Header = [1, 2, 3];
    private static readonly byte[] Body = "a packet's body"u8.ToArray();
    private static readonly byte[] Salt = new byte[64];

    private readonly SessionSecrets _sender = Session(1, 2);
    private readonly SessionSecrets _receiver = Session(2, 1);

    // The keys were worked out with Python's hmac module.
    [Theory]
    [InlineData("datagram", 13, "86a0d9031c2a5f254c6bff268da99b512870ab540b22f78f8428f75583efb56f")]
    [InlineData("socket", 13, "036be484f3f54e4dce60962ebc676bc226a23755f2f163748b270cadfbb6c8fe")]
    [InlineData("once", 0, "4c0215489e4c96b04fcc41aec6368f4dccc05a36b50bb67387a7c651dbe51013")]
    public void Keys_and_nonces_never_change(string purpose, byte number, string key)
    {
        byte[] packet = [.. Body, .. new byte[16]];
        if (purpose == "once")
        {
            _sender.SealOnce(Salt, Header, packet);
        }
        else
        {
            using var sealer = purpose == "socket" ? _sender.CreateSocketSealer(Salt, 2) : _sender.CreateDatagramSealer(2);
            sealer.SkipTo(number);
            sealer.Seal(Header, packet);
        }

        using var aes = new AesGcm(Convert.FromHexString(key), 16);
        var plaintext = new byte[Body.Length];
        aes.Decrypt([.. new byte[11], number], packet.AsSpan(..^16), packet.AsSpan(^16), plaintext, Header);
        plaintext.Should().Equal(Body);
    }

    [Theory]
    [InlineData(1L << 16)]
    [InlineData(1L << Lifetime)]
    [InlineData(1L << 31)]
    [InlineData(1L << 32)]
    [InlineData(1L << 62)]
    public void Counter_passes_a_boundary_without_wrapping(long boundary)
    {
        using var sealer = _sender.CreateDatagramSealer(Lifetime);
        using var opener = _receiver.CreateDatagramOpener(Lifetime);
        sealer.SkipTo(boundary - 2);
        for (long number = boundary - 2; number < boundary + 2; number++)
        {
            byte[] packet = Seal(sealer);
            opener.TryOpen(number ^ boundary, Header, packet.ToArray()).Should().BeFalse();
            opener.TryOpen(number, Header, packet).Should().BeTrue();
            packet[..^16].Should().Equal(Body);
        }
    }

    [Fact]
    public void Packets_open_in_any_order_across_roll_overs_and_between_forgeries()
    {
        using var sealer = _sender.CreateDatagramSealer(2);
        byte[][] packets = [.. Enumerable.Range(0, 24).Select(_ => Seal(sealer))];

        Gen.Select(Gen.Int[0, 23], Gen.OneOf(Gen.Long[0, 30], Gen.Long)).Array[30].ForAll(arrivals =>
        {
            using var opener = _receiver.CreateDatagramOpener(2);
            foreach (var (number, claimed) in arrivals)
            {
                var plaintext = new byte[Body.Length];
                opener.TryOpen(claimed, Header, packets[number], plaintext).Should().Be(claimed == number);
                opener.TryOpen(number, Header, packets[number], plaintext).Should().BeTrue();
                plaintext.Should().Equal(Body);
            }
        }, cases: 40);
    }

    [Fact]
    public void Any_damage_or_another_purpose_is_refused()
    {
        using var sealer = _sender.CreateSocketSealer(Salt, Lifetime);
        using var opener = _receiver.CreateSocketOpener(Salt, Lifetime);
        byte[] packet = Seal(sealer);
        for (int index = 0; index < packet.Length; index++)
        {
            opener.TryOpen(0, Header, [.. packet[..index], (byte)~packet[index], .. packet[(index + 1)..]]).Should().BeFalse();
            opener.TryOpen(0, Header, packet.AsSpan(..index).ToArray()).Should().BeFalse();
        }

        opener.TryOpen(0, [], packet.ToArray()).Should().BeFalse();
        _receiver.CreateSocketOpener([.. Salt[1..], 1], Lifetime).TryOpen(0, Header, packet.ToArray()).Should().BeFalse();
        _receiver.CreateDatagramOpener(Lifetime).TryOpen(0, Header, packet.ToArray()).Should().BeFalse();
        _receiver.TryOpenOnce(Salt, Header, packet.ToArray()).Should().BeFalse();
        opener.TryOpen(0, Header, packet).Should().BeTrue();
    }

    [Fact]
    public void Released_keys_are_derived_again_and_the_count_goes_on()
    {
        using var sealer = _sender.CreateDatagramSealer(2);
        using var opener = _receiver.CreateDatagramOpener(2);
        for (int number = 0; number < 10; number++)
        {
            byte[] packet = Seal(sealer);
            sealer.ReleaseKey();
            opener.ReleaseKeys();

            opener.TryOpen(number + 1, Header, packet.ToArray()).Should().BeFalse();
            opener.TryOpen(number, Header, packet).Should().BeTrue();
            packet[..Body.Length].Should().Equal(Body);
        }
    }

    [Fact]
    public void No_way_leads_back_to_a_used_nonce_or_to_an_erased_key()
    {
        var sealer = _sender.CreateDatagramSealer(Lifetime);
        var opener = _receiver.CreateDatagramOpener(Lifetime);
        byte[] packet = Seal(sealer);

        Assert.Throws<ArgumentOutOfRangeException>(() => sealer.SkipTo(0));
        Assert.Throws<InvalidOperationException>(() => _sender.CreateDatagramSealer(Lifetime));
        sealer.Dispose();
        opener.Dispose();
        Assert.Throws<ObjectDisposedException>(() => Seal(sealer));
        Assert.Throws<ObjectDisposedException>(() => opener.TryOpen(0, Header, packet));
    }

    private static SessionSecrets Session(byte send, byte receive) =>
        new(Secret.From(NoiseHandshakeTests.Filled(send)), Secret.From(NoiseHandshakeTests.Filled(receive)));

    private static byte[] Seal(PacketSealer sealer)
    {
        byte[] packet = [.. Body, .. new byte[PacketSealer.TagSize]];
        sealer.Seal(Header, packet);
        return packet;
    }
}
