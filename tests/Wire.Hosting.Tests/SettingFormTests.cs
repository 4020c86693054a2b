namespace Wire.Hosting.Tests;

public sealed class SettingFormTests : HostTest
{
    [Theory]
    [InlineData("10s", 10_000)]
    [InlineData("500ms", 500)]
    [InlineData("1.5s", 1_500)]
    [InlineData(" 10 Seconds\r", 10_000)]
    [InlineData("2m", 120_000)]
    [InlineData("1h 30min", 5_400_000)]
    [InlineData("1m30s", 90_000)]
    [InlineData("1d", 86_400_000)]
    [InlineData("250us", 0.25)]
    [InlineData("PT1M5S", 65_000)]
    [InlineData("0", 0)]
    [InlineData("\"10s\"", 10_000)]
    [InlineData("'00:00:10'", 10_000)]
    [InlineData("0:0:1.25", 1_250)]
    [InlineData("1.00:00:01", 86_401_000)]
    public void Time_is_read_with_its_unit(string text, double milliseconds) =>
        Bind($"Linger={text}").Linger.Should().Be(TimeSpan.FromMilliseconds(milliseconds));

    [Theory]
    [InlineData("16MiB", 16L << 20)]
    [InlineData("16 mib", 16L << 20)]
    [InlineData("64Ki", 64L << 10)]
    [InlineData("1.5GiB", 3L << 29)]
    [InlineData("8GiB", 8L << 30)]
    [InlineData("16MB", 16_000_000)]
    [InlineData("512B", 512)]
    [InlineData("“64kB”", 64_000)]
    [InlineData("+1024", 1_024)]
    public void Size_is_read_with_its_unit(string text, long bytes) =>
        Bind($"ReceiveBudget={text}").ReceiveBudget.Should().Be(bytes);

    [Theory]
    [InlineData("True", true)]
    [InlineData("'yes'", true)]
    [InlineData("1", true)]
    [InlineData("false", false)]
    [InlineData("OFF", false)]
    public void Switch_is_read_in_its_usual_spellings(string text, bool expected) =>
        Bind($"AllowRelay={text}").AllowRelay.Should().Be(expected);

    [Fact]
    public void Every_size_takes_a_unit()
    {
        string[] names =
            ["MaxUdpMessageSize", "MaxMessageSize", "MaxQueuedBytes", "DatagramBufferSize", "SocketBufferSize"];

        WireOptions options = Bind([.. names.Select(name => $"{name}=3KiB")]);

        names.Select(name => typeof(WireOptions).GetProperty(name).GetValue(options)).Should().AllBeEquivalentTo(3_072);
    }

    [Fact]
    public void Quotes_are_no_part_of_a_value()
    {
        NodeId id = NodeKey.Generate().Id;

        WireOptions options = Bind("Listen=\"[::1]:0\"", "Advertise=''", $"Id='{id}'", "MaxPeers=\"7\"");

        (options.Listen, options.Advertise, options.Id, options.MaxPeers).Should().Be(("[::1]:0", null, id, 7));
    }

    [Theory]
    [InlineData("DeadAfter", "10", "a time")]
    [InlineData("DeadAfter", "1.5", "a time")]
    [InlineData("DeadAfter", "00:10", "a time")]
    [InlineData("DeadAfter", "1m30", "a time")]
    [InlineData("DeadAfter", "1,5s", "a time")]
    [InlineData("DeadAfter", "-5s", "a time")]
    [InlineData("DeadAfter", "10MiB", "a time")]
    [InlineData("DeadAfter", "99999999999d", "a time")]
    [InlineData("DeadAfter", "\"10s", "a time")]
    [InlineData("DeadAfter", "", "a time")]
    [InlineData("MaxMessageSize", "16M", "a size")]
    [InlineData("MaxMessageSize", "1,024", "a size")]
    [InlineData("MaxMessageSize", "10s", "a size")]
    [InlineData("MaxMessageSize", "4GiB", "a size below 2GiB")]
    [InlineData("ReceiveBudget", "999999999999999999999999999999TiB", "a size")]
    [InlineData("MaxPeers", "1KiB", "a whole number")]
    [InlineData("AllowRelay", "maybe", "true or false")]
    public void Doubtful_value_is_refused_with_the_forms_that_are_taken(string name, string text, string form) =>
        RefusalOf($"{name}={text}").Message.Should().StartWith($"Wire:{name} is '{text}', but must be {form}");

    [Theory]
    [InlineData("Id")]
    [InlineData("DeadAfter")]
    [InlineData("MaxPeers")]
    [InlineData("NetworkSecretFile")]
    public void Secret_in_the_wrong_setting_is_not_printed(string name)
    {
        string[] forms = [Secret, Secret.TrimEnd('='), Convert.ToHexString(Convert.FromBase64String(Secret))];
        foreach (string secret in forms)
        {
            RefusalOf($"{name}={secret}").ToString().Should().Contain($"Wire:{name}").And.NotContain(secret[^12..]);
        }
    }
}
