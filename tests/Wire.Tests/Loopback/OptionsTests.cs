using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class OptionsTests : NodeTest
{
    [Theory]
    [InlineData("Listen", "127.0.0.1", "an IP address and a port")]
    [InlineData("Listen", "localhost", "no port")]
    [InlineData("Listen", "127.000.000.010:0", "ambiguous")]
    [InlineData("Listen", "[::ffff:127.0.0.010]:0", "ambiguous")]
    [InlineData("Listen", "127.0.0.09:0", "without leading zeros")]
    [InlineData("Listen", "http://localhost:0", "more than one ':'")]
    [InlineData("Listen", "[127.0.0.1]:0", "brackets")]
    [InlineData("Advertise", "010.0.0.1", "ambiguous")]
    [InlineData("Advertise", "2001:db8::1:9000", "needs brackets")]
    [InlineData("Advertise", "*:9000", "not a wildcard")]
    [InlineData("Listen", "127.0.0.1:65536", "an IP address and a port")]
    [InlineData("Listen", "127.1:0", "an IP address and a port")]
    [InlineData("Listen", "::1:0", "an IP address and a port")]
    [InlineData("Listen", null, "an IP address and a port")]
    [InlineData("Advertise", "0.0.0.0:9000", "not a wildcard")]
    [InlineData("Advertise", "9000", "an IP address and a port")]
    [InlineData("MaxOpenSockets", -1, "from 0 to")]
    [InlineData("MaxUdpMessageSize", -1, "from 0 to")]
    [InlineData("MaxMessageSize", 0, "from 1 to 1073741823")]
    [InlineData("MaxMessageSize", 1 << 30, "from 1 to 1073741823")]
    [InlineData("MaxQueuedBytes", 0, "from 1 to")]
    [InlineData("MaxPeers", 0, "from 1 to")]
    [InlineData("ReceiveBudget", -1L, "from 0 to")]
    [InlineData("DatagramBufferSize", -1, "from 0 to")]
    [InlineData("SocketBufferSize", -1, "from 0 to")]
    [InlineData("RelayBytesPerSecond", 0L, "from 10000 to")]
    [InlineData("RelayBytesPerSecondPerPeer", 9_999L, "from 10000 to")]
    public void Invalid_option_throws_with_its_name_its_value_and_what_is_allowed(string name, object? value, string allowed) =>
        Refusal(name, value).Should().ContainAll(
            name, value is string or null ? $"is '{value}'" : FormattableString.Invariant($"is {value},"), allowed);

    [Theory]
    [InlineData("127.0.0.1", "needs a port")]
    [InlineData("127.0.0.1:0", "needs a port")]
    [InlineData("*:9000", "names no host")]
    [InlineData("127.0.0.1:9000,127.0.0.1:9001", "more than one ':'")]
    [InlineData("wire1spendzzyoykmg2aearfaoeeh7lbg253laadmaaacairsuh23dqn", "damaged")]
    [InlineData("", "empty")]
    [InlineData(null, "empty")]
    public void Invalid_seed_throws_with_its_text_and_its_fault(string? seed, string fault) =>
        Refusal("Seeds", new[] { seed }).Should().ContainAll("Seeds", $"'{seed}'", fault);

    [Fact]
    public void Seeds_must_be_a_list_of_at_most_64()
    {
        Refusal("Seeds", null).Should().ContainAll("Seeds", "null", "may be empty");
        Refusal("Seeds", Enumerable.Range(1, 65).Select(port => $"127.0.0.1:{port}").ToArray()).Should().ContainAll("65", "at most 64");
    }

    [Fact]
    public void Every_duration_refuses_to_be_negative_or_endless()
    {
        string[] names = [.. typeof(WireOptions).GetProperties()
            .Where(property => property.PropertyType == typeof(TimeSpan))
            .Select(property => property.Name)];

        names.Should().NotBeEmpty();
        foreach (string name in names)
        {
            Refusal(name, Timeout.InfiniteTimeSpan).Should().ContainAll(name, Timeout.InfiniteTimeSpan.ToString(), "must be from");
            Refusal(name, TimeSpan.MaxValue).Should().ContainAll(name, TimeSpan.MaxValue.ToString(), "must be from");
        }
    }

    [Theory]
    [InlineData("correct horse battery staple")]
    [InlineData("3q2+7wABAgMEBQYHCAkKCw==")]
    [InlineData("AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=")]
    [InlineData("dGhpcyBwaHJhc2UgaGFzIHRoaXJ0eS10d28gYnl0ZXM=")]
    [InlineData("9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a")]
    [InlineData("deadbeefdeadbeefdeadbeefdeadbeefdeadbeefdeadbeefdeadbeefdeadbeef")]
    public void Secret_that_is_not_32_random_bytes_is_refused_without_being_quoted(string secret) =>
        Refusal("NetworkSecret", secret).Should().Contain("openssl rand -base64 32").And.NotContain(secret);

    [NodeTheory]
    [InlineData("fbff3f81884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08")]
    [InlineData("0xFBFF3F81884C7D659A2FEAA0C55AD015A3BF4F1B2B0B822CD15D6C15B0F00A08\r\n")]
    [InlineData("-_8_gYhMfWWaL-qgxVrQFaO_TxsrC4Is0V1sFbDwCgg=")]
    [InlineData("-_8_gYhMfWWaL-qgxVrQFaO_TxsrC4Is0V1sFbDwCgg")]
    [InlineData("+/8/gYhMfWWaL+qgxVrQFaO/TxsrC4Is0V1sFbDwCgg")]
    [InlineData("\"+/8/gYhMfWWaL+qgxVrQFaO/TxsrC4Is0V1sFbDwCgg=\"")]
    [InlineData(" '+/8/gYhMfWWaL+qgxVrQFaO/TxsrC4Is0V1sFbDwCgg='\n")]
    public async Task Secret_is_the_same_in_each_of_its_forms(string form)
    {
        TestNode alice = Start(options => options.NetworkSecret = form);
        TestNode bob = Start(options => options.NetworkSecret = "+/8/gYhMfWWaL+qgxVrQFaO/TxsrC4Is0V1sFbDwCgg=");

        await alice.DeliverAsync(bob, Make(1));
    }

    [Fact]
    public void Empty_secret_does_not_pass_for_none() => Refusal("NetworkSecret", "").Should().Contain("32 random bytes");

    [Fact]
    public void Chosen_id_needs_a_secret() => Refusal("Id", NodeKey.Generate().Id).Should().Contain("NetworkSecret");

    [NodeFact]
    public async Task Port_in_use_is_reported_and_its_owner_is_unharmed()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        string taken = bob.Address.EndPoint.ToString();

        WireException error = Assert.Throws<WireException>(() => WireNode.Start(new WireOptions { Listen = taken }));

        error.Error.Should().Be(WireError.AddressUnavailable);
        error.Message.Should().Contain(taken);
        await alice.DeliverAsync(bob, Make(1));
    }

    [NodeFact]
    public async Task Options_are_copied_at_the_start()
    {
        WireOptions given = null;
        (TestNode alice, TestNode bob) = (Start(options => given = options), Start());

        (given.MaxMessageSize, given.Admit) = (1, _ => false);

        await alice.DeliverAsync(bob, Make(1));
    }

    [NodeFact]
    public async Task Nodes_with_no_options_exchange_a_message()
    {
        await using var alice = WireNode.Start();
        await using var bob = WireNode.Start();

        await alice.GetHandle(bob.Address).SendAsync(Make(1));

        WireMessage message = await bob.ReceiveAsync();
        message.Payload.ShouldBe(Make(1));
        message.From.Address.Should().Be(alice.Address);
    }

    [NodeFact]
    public async Task Smallest_limits_still_let_large_messages_through()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options =>
        {
            options.MaxQueuedBytes = 1;
            options.ReceiveBudget = 0;
            options.MaxPeers = 1;
            options.MaxUdpMessageSize = 0;
            options.DatagramBufferSize = 0;
        });

        await alice.DeliverAsync(bob, Mixed(20, largeEvery: 5));
    }

    private static string Refusal(string name, object? value)
    {
        var options = new WireOptions();
        typeof(WireOptions).GetProperty(name).SetValue(options, value);
        return Assert.Throws<ArgumentException>(name, () => WireNode.Start(options)).Message;
    }
}
