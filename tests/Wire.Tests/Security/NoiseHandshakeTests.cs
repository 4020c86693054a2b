using System.Security.Cryptography;
using CsCheck;
using Wire.Handshakes;
using Wire.Security;

namespace Wire.Tests.Security;

public class NoiseHandshakeTests
{
    private static readonly P256Key InitiatorKey = P256Key.FromSeed(Filled(1));
    private static readonly P256Key ResponderKey = P256Key.FromSeed(Filled(2));
    private static readonly byte[] Payload = "flight"u8.ToArray();

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Both_sides_learn_the_other_key_and_share_secrets(bool withSecret)
    {
        var (initiator, responder) = Complete(withSecret ? Filled(9) : null);
        var sealedBody = new byte[20];
        initiator.Split().SealOnce([], [], sealedBody);

        initiator.RemoteStaticKey.ToArray().Should().Equal(ResponderKey.PublicKey.ToArray());
        responder.RemoteStaticKey.ToArray().Should().Equal(InitiatorKey.PublicKey.ToArray());
        responder.Split().TryOpenOnce([], [], sealedBody.ToArray()).Should().BeTrue();
        initiator.Split().TryOpenOnce([], [], sealedBody).Should().BeFalse("each direction has its own secret");
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Damaged_cut_and_repeated_flights_are_refused_and_spoil_nothing(bool withSecret)
    {
        byte[] secret = withSecret ? Filled(9) : null;
        var (writer, reader) = (Side(true, secret), Side(false, secret));
        for (int turn = 0; turn < 3; turn++)
        {
            byte[] flight = Write(writer);
            int protectedLength = turn == 0 && !withSecret ? P256Key.PublicKeySize : flight.Length;
            for (int index = 0; index < protectedLength; index++)
            {
                byte[] damaged = [.. flight];
                damaged[index] ^= (byte)(1 << (index % 8));
                Read(reader, damaged).Should().BeNull();
                Read(reader, flight[..index]).Should().BeNull();
            }

            reader.TryRead(flight, new byte[Payload.Length - 1], out _).Should().BeNull();
            Read(writer, flight).Should().BeNull();
            (writer, reader) = (Read(reader, flight), writer);
            Read(writer, flight).Should().BeNull();
        }

        (writer.IsComplete, reader.IsComplete).Should().Be((true, true));
    }

    [Fact]
    public void Reading_a_first_flight_makes_no_key_and_needs_the_same_secret()
    {
        var responder = NoiseHandshake.Create(false, ResponderKey, () => throw new InvalidOperationException(), [], Filled(9));

        Read(responder, Write(Side(true, Filled(9)))).Should().NotBeNull();
        Read(responder, Write(Side(true, Filled(8)))).Should().BeNull();
        Read(responder, Write(Side(true, null))).Should().BeNull();
    }

    [Fact]
    public void Different_prologues_fail_at_the_second_flight()
    {
        var initiator = NoiseHandshake.Create(true, InitiatorKey, P256Key.Generate, "other"u8, null);

        Read(initiator, Write(Read(Side(false, null), Write(initiator)))).Should().BeNull();
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Static_key_that_is_off_the_curve_or_not_the_senders_is_refused(bool onCurve)
    {
        var liar = new ClaimedKey(onCurve ? InitiatorKey.PublicKey.ToArray() : [4, .. new byte[64]]);
        var initiator = Side(true, null);
        var responder = new NoiseHandshake(NoiseSuite.Wire, false, liar, P256Key.Generate, [], []);

        Read(initiator, Write(Read(responder, Write(initiator)))).Should().BeNull();
    }

    [Fact]
    public void Coordinate_that_is_right_only_modulo_the_prime_is_refused()
    {
        const string Y = "66485c780e2f83d72433bd5d84a06bb6541c2af31dae871728bf856a174f93f4";
        const string Prime = "ffffffff00000001000000000000000000000000ffffffffffffffffffffffff";
        byte[] honest = [4, .. new byte[32], .. Convert.FromHexString(Y)];

        Write(Read(Side(false, null), honest)).Should().HaveCount(NoiseHandshake.MaxOverhead + Payload.Length);
        Read(Side(false, null), Convert.FromHexString("04" + Prime + Y)).Should().BeNull();
    }

    [Fact]
    public void Any_seed_gives_one_valid_key() =>
        Gen.OneOf(Gen.Byte.Array[32], Gen.Const(Filled(0)), Gen.Const(Filled(255)), Gen.Byte[0, 1].Array[32]).ForAll(seed =>
        {
            using P256Key key = P256Key.FromSeed(seed), again = P256Key.FromSeed(seed);
            NoiseSuite.Wire.Curve.IsValid(key.PublicKey).Should().BeTrue();
            key.PublicKey.ToArray().Should().Equal(again.PublicKey.ToArray());
        }, cases: 60);

    [Fact]
    public void One_key_serves_handshakes_on_many_threads() =>
        Parallel.For(0, 40, _ => Complete(null).Responder.IsComplete.Should().BeTrue());

    [Fact]
    public void Misuse_throws_and_leaves_the_handshake_usable()
    {
        var initiator = Side(true, null);

        Assert.Throws<InvalidOperationException>(() => Write(Side(false, null)));
        Assert.Throws<InvalidOperationException>(initiator.Split);
        Assert.Throws<ArgumentOutOfRangeException>(() => initiator.Write(Payload, new byte[P256Key.PublicKeySize]));
        Read(initiator, Write(Read(Side(false, null), Write(initiator)))).Should().NotBeNull();
    }

    [Fact]
    public void Holders_of_secrets_print_only_their_type()
    {
        var handshake = Complete(Filled(9)).Initiator;
        var secrets = handshake.Split();
        object[] holders =
        [
            InitiatorKey,
            handshake,
            secrets,
            handshake.SplitKeys().Send,
            secrets.CreateDatagramSealer(1),
            secrets.CreateDatagramOpener(1),
            new CookieJar(Filled(9)),
        ];

        holders.Should().OnlyContain(holder => holder.ToString() == holder.GetType().FullName);
    }

    internal static byte[] Filled(byte value) => [.. Enumerable.Repeat(value, SHA256.HashSizeInBytes)];

    private static NoiseHandshake Side(bool initiator, byte[] secret) =>
        NoiseHandshake.Create(initiator, initiator ? InitiatorKey : ResponderKey, P256Key.Generate, [], secret);

    private static (NoiseHandshake Initiator, NoiseHandshake Responder) Complete(byte[] secret)
    {
        var initiator = Side(true, secret);
        var responder = Read(Side(false, secret), Write(initiator));
        initiator = Read(initiator, Write(responder));
        return (initiator, Read(responder, Write(initiator)));
    }

    private static byte[] Write(NoiseHandshake side)
    {
        var message = new byte[NoiseHandshake.MaxOverhead + Payload.Length];
        return message[..side.Write(Payload, message)];
    }

    private static NoiseHandshake Read(NoiseHandshake side, byte[] flight) => side.TryRead(flight, new byte[256], out _);

    private sealed class ClaimedKey(byte[] claimed) : INoiseKeyPair
    {
        public ReadOnlySpan<byte> PublicKey => claimed;

        public byte[] Agree(IDisposable importedKey) => ResponderKey.Agree(importedKey);
    }
}
