using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>Things that must stay as they are while nothing changes.</summary>
public class SteadinessTests
{
    [Fact]
    public Task Bulk_through_the_relay_does_not_stall_a_slow_offices_socket() => Stage.RunAsync(async stage =>
    {
        Actor relay = stage.StartRelay(new() { SocketBufferSize = 4 << 20 });
        Actor alice = await stage.JoinAsync(stage.Home(), relay);
        Actor office = await stage.JoinAsync(stage.HostBehind(NatOptions.Office), relay);
        stage.SetLink(office, relay, Stage.Clear with { BitsPerSecond = 500_000 });
        var flow = new Flow(stage, await alice.Node.ConnectAsync(office.Node.Id));
        office.States.Clear();

        await flow.SendAsync(size: Flow.Huge);

        await stage.AllShouldArriveAsync();
        office.States.Should().BeEmpty();
    });

    [Fact]
    public Task Socket_to_a_seed_that_is_reached_through_another_stays_open() => Stage.RunAsync(async stage =>
    {
        Actor first = stage.StartRelay(), second = stage.StartWithSeeds(null, [first.AsSeed()], new() { AllowRelay = true });
        Actor node = await stage.JoinAsync(stage.Home(), [first, second]);
        stage.SetLink(node, second, Stage.Cut);
        await stage.UntilAsync(() => node.HandleOf(second).Route.Relays.Count == 1);
        stage.SetLink(node, second, Stage.OnlyTcp);
        await stage.UntilAsync(() => node.HandleOf(second).State == WireState.UsingTcp);
        node.States.Clear();

        await stage.Seconds(100);

        node.States.Should().BeEmpty();
    });

    [Fact]
    public Task Private_address_leads_to_the_relay_though_the_seed_sees_no_NAT_by_IPv6() => Stage.RunAsync(async stage =>
    {
        SimulatedHost open = stage.Network.AddHost();
        string[] seeds = [$"[{open.AddAddress(System.Net.IPAddress.Parse("2001:db8::1"))}]:9000"];
        stage.StartRelay(host: open);
        NatOptions home = NatOptions.HomeRouter with { HasIPv6 = true };
        Actor alice = stage.StartWithSeeds(stage.HostBehind(home), seeds), bob = stage.StartWithSeeds(stage.HostBehind(home), seeds);
        await Task.WhenAll(alice.Node.JoinAsync(), bob.Node.JoinAsync());
        (alice.Node.Nat, alice.Node.Address.EndPoint).Should().Be((NatKind.None, bob.Node.Address.EndPoint));

        await alice.FlowTo(bob).SendAsync();

        await stage.AllShouldArriveAsync();
    });

    [Fact]
    public Task Name_that_resolves_late_is_joined_at_its_lowest_addresses() => Stage.RunAsync(async stage =>
    {
        Actor[] seeds = [.. Enumerable.Range(0, 8).Select(_ => stage.StartRelay())];
        Actor node = stage.StartWithSeeds(stage.Home(), ["seeds:9000"]);
        Task joining = node.Node.JoinAsync();
        await stage.UpToSeconds(3);

        stage.Network.SetName("seeds", [.. seeds.Select(seed => seed.Host.Address)]);
        await joining;
        await stage.Seconds(1);

        node.Seeds().Should().BeEquivalentTo(seeds.Take(4).Select(seed => seed.Node.Id));
    }, seeds: 4);
}
