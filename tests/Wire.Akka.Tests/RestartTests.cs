using Wire.Akka.Tests.Support;
using Xunit.Abstractions;

namespace Wire.Akka.Tests;

public class RestartTests(ITestOutputHelper output)
{
    [Fact]
    public async Task Peer_that_restarts_before_it_is_given_up_is_a_disassociation_and_is_then_reached_again()
    {
        using var folder = new Folder();
        string key = $"key-file = \"{folder["node.pem"]}\"";
        using var first = new MemberProcess(output, 0, key);
        await using var system = TestSystem.Start("dead-after = 10 minutes");
        Address address = await first.AddressAsync();
        IActorRef before = await system.ResolveAsync(address, "reporter");

        first.Kill();
        using var second = new MemberProcess(output, address.Port!.Value, key);

        (await system.DisassociationAsync()).RemoteAddress.Should().Be(address);
        (await system.WarningAsync("was cut")).Should().Contain("restarted");
        (await system.ResolveAsync(address, "reporter")).Path.Uid.Should().NotBe(before.Path.Uid);

        // While the peer still runs, or the flush would wait for it.
        await system.DisposeAsync();
    }
}
