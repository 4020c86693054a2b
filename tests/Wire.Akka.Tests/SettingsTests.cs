using System.Security.Cryptography;
using Wire.Akka.Tests.Support;

namespace Wire.Akka.Tests;

public class SettingsTests
{
    [Theory]
    [InlineData("hostnme = localhost", "'hostnme' does not exist. The settings are *hostname*")]
    [InlineData("port = 70000", "'port' must be a number from 0 to 65535.")]
    [InlineData("port = http", "'port' must be a number from 0 to 65535.")]
    [InlineData("hostname = \"127.0.0.1:9000\"", "'hostname' cannot be used.")]
    [InlineData("hostname { a = b }", "'hostname' must be text.")]
    [InlineData("public-hostname = \"0.0.0.0\"", "'public-hostname' must be a name or an IP address")]
    [InlineData("public-hostname = \"myhost:9000\"", "'public-hostname' must be a name or an IP address")]
    [InlineData("address-by-id = maybe", "'address-by-id' must be on or off.")]
    [InlineData("address-by-id = on, public-port = 9000", "'address-by-id' leaves no place")]
    [InlineData("maximum-frame-size = 100b", "'maximum-frame-size' must be a size from 32000b")]
    [InlineData("send-buffer-size = plenty", "'send-buffer-size' must be a size")]
    [InlineData("seeds = \"127.0.0.1:9000\"", "'seeds' must be a list")]
    [InlineData("seeds = [\"127.0.0.1\"]", "'seeds' cannot be used.")]
    [InlineData("dead-after = soon", "'dead-after' must be a time")]
    [InlineData("dead-after = 1ms", "'dead-after' cannot be used.")]
    [InlineData("network-secret = \"\"", "'network-secret' cannot be used.*openssl rand")]
    [InlineData("network-secret = null", "'network-secret' must be text.")]
    [InlineData("network-secret = a, network-secret-file = b", "'network-secret' is set beside 'network-secret-file'.")]
    [InlineData("network-secret-file = no-such-file", "'network-secret-file' cannot be used.*no-such-file")]
    [InlineData("key-file = \"\"", "'key-file' cannot be used.")]
    public void Bad_setting_stops_the_system_from_starting_and_is_named(string settings, string message) =>
        FluentActions.Invoking(() => TestSystem.Start(settings)).Should().Throw<Exception>().WithMessage($"*{message}*");

    [Fact]
    public async Task Setting_that_a_shared_node_would_ignore_is_refused()
    {
        await using var node = WireNode.Start();

        FluentActions.Invoking(() => TestSystem.Start($"network-secret = \"{NewSecret()}\"", new WireSetup { Node = node }))
            .Should().Throw<Exception>().WithMessage("*'network-secret' has no effect*");
        FluentActions.Invoking(() => TestSystem.Start(setup: new WireSetup { Node = node, Options = new WireOptions() }))
            .Should().Throw<Exception>().WithMessage("*both a Node*Options*");
    }

    [Fact]
    public async Task Port_that_is_taken_stops_the_system_from_starting()
    {
        await using var node = WireNode.Start();

        FluentActions.Invoking(() => TestSystem.Start($"port = {node.Address.EndPoint.Port}"))
            .Should().Throw<WireException>().Which.Error.Should().Be(WireError.AddressUnavailable);
    }

    [Theory]
    [InlineData("public-hostname = \"2001:db8::1\", public-port = 9000", "akka.wire://test@[2001:db8::1]:9000")]
    [InlineData("public-hostname = node1.example, public-port = 9000", "akka.wire://test@node1.example:9000")]
    public async Task Public_host_and_port_make_the_address(string settings, string address)
    {
        await using var system = TestSystem.Start(settings);

        $"{system.Address}".Should().Be(address);
    }

    [Fact]
    public async Task Key_file_keeps_the_address_by_id_across_runs()
    {
        using var folder = new Folder();
        string settings = $"key-file = \"{folder["node.pem"]}\", address-by-id = on";
        await TestSystem.Start(settings).DisposeAsync();
        NodeId id = NodeKey.FromPem(File.ReadAllText(folder["node.pem"])).Id;

        await using var again = TestSystem.Start(settings);

        $"{again.Address}".Should().Be($"akka.wire://test@{id}.wire:2552");
    }

    [Fact]
    public async Task Secret_lets_in_its_holders_alone()
    {
        using var folder = new Folder();
        string secret = NewSecret();
        File.WriteAllText(folder["secret"], secret + "\n");
        await using TestSystem far = TestSystem.Start($"network-secret-file = \"{folder["secret"]}\""),
            byHocon = TestSystem.Start($"network-secret = \"{secret}\""),
            byCode = TestSystem.Start(setup: new WireSetup { Options = new WireOptions { NetworkSecret = secret } }),
            stranger = TestSystem.Start("dead-after = 500ms");

        stranger.Select(far.Address).Tell("hello");

        (await byHocon.EchoAsync(far.Address, 1)).Should().Be(1);
        (await byCode.EchoAsync(far.Address, 2)).Should().Be(2);
        await stranger.WarningAsync($"Cannot reach {far.Address.WithProtocol("wire")}");
    }

    private static string NewSecret() => Convert.ToBase64String(RandomNumberGenerator.GetBytes(32));
}
