using System.Net;
using System.Net.Sockets;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>Networks that the matrix lacks, and which of several direct paths is taken.</summary>
public class PunchTests
{
    private static readonly NatOptions DualStack = NatOptions.HomeRouter with { HasIPv6 = true };
    private static readonly WireOptions Discreet = new() { ShareLocalAddresses = false };

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Homes_behind_one_carrier_nat_go_direct_only_if_it_hairpins(bool hairpins) => Stage.RunAsync(async stage =>
    {
        SimulatedNat carrier = stage.Network.AddNat(new() { Hairpins = hairpins, Subnet = IPNetwork.Parse("100.64.0.0/16") });
        Pair pair = await Pair.MeetAsync(stage, carrier.AddNat().AddHost(), carrier.AddNat().AddHost());

        await pair.TalkAsync(seconds: 3);

        (pair.IsDirect, pair.IsRelayed).Should().Be((hairpins, !hairpins));
        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Host_behind_a_second_router_goes_direct_to_one_in_front_of_it(bool innerDials) => Stage.RunAsync(async stage =>
    {
        SimulatedNat home = stage.Network.AddNat();
        SimulatedHost outer = home.AddHost(), inner = home.AddNat().AddHost();

        Pair pair = await Pair.MeetDirectlyAsync(stage, innerDials ? inner : outer, innerDials ? outer : inner);

        (innerDials ? pair.Forth : pair.Back).Handle.Route.EndPoint.Address.Should().Be(outer.Address);
    }, seeds: 1);

    [Theory]
    [InlineData(1, 2, true)]
    [InlineData(2, 1, true)]
    [InlineData(3, 3, false)]
    public Task Nats_of_any_depth_are_punched(int nearDepth, int farDepth, bool takesStrays) => Stage.RunAsync(async stage =>
    {
        var options = new NatOptions { AcceptsStrayPackets = takesStrays, PreservesPorts = false };
        SimulatedNat Nest(int depth) => depth == 1 ? stage.Network.AddNat(options) : Nest(depth - 1).AddNat(options);

        Pair pair = await Pair.MeetDirectlyAsync(stage, Nest(nearDepth).AddHost(), Nest(farDepth).AddHost());

        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Fact]
    public Task Home_behind_a_symmetric_carrier_nat_stays_on_the_relay() => Stage.RunAsync(async stage =>
    {
        Pair pair = await Pair.MeetAsync(stage, stage.Home(), stage.Network.AddNat(NatOptions.Symmetric).AddNat().AddHost());

        await pair.TalkAsync(seconds: 3);

        pair.IsRelayed.Should().BeTrue();
        await pair.ShouldCarryEverythingAsync();
    });

    [Fact]
    public Task Forwarded_port_makes_a_symmetric_pair_direct() => Stage.RunAsync(async stage =>
    {
        SimulatedHost far = stage.HostBehind(NatOptions.Symmetric);
        far.Nat.ForwardPort(7000, far, 9000);

        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.HostBehind(NatOptions.Symmetric), far);

        pair.Forth.Handle.Route.EndPoint.Should().Be(new IPEndPoint(far.Nat.Address, 7000));
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task IPv6_firewalls_are_punched_where_IPv4_is_symmetric(bool relayHasIPv6) => Stage.RunAsync(async stage =>
    {
        NatOptions nat = NatOptions.Symmetric with { HasIPv6 = true };
        Actor relay = relayHasIPv6 ? StartDualStackRelay(stage) : stage.StartRelay();

        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.HostBehind(nat), stage.HostBehind(nat), relay);

        pair.Forth.Handle.Route.EndPoint.AddressFamily.Should().Be(AddressFamily.InterNetworkV6);
        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Node_that_reaches_its_relay_by_IPv6_is_punched_by_IPv4(bool dualStackDials) => Stage.RunAsync(async stage =>
    {
        // The name gets its IPv4 record later, so that IPv6 is sure to win.
        Actor relay = StartDualStackRelay(stage);
        stage.Network.SetName(relay.Host.Name, relay.Host.Address);
        Actor modern = await stage.JoinAsync(stage.HostBehind(DualStack), relay);
        stage.Network.SetName(relay.Host.Name, [.. relay.Host.Addresses]);
        Actor old = await stage.JoinAsync(stage.Home(), relay);
        await stage.Seconds(70);
        modern.Node.GetSeeds()[0].Handles[0].Route.EndPoint.AddressFamily.Should().Be(AddressFamily.InterNetworkV6);

        Pair pair = await Pair.MeetAsync(stage, dualStackDials ? modern : old, dualStackDials ? old : modern);

        await pair.ShouldGoDirectAsync();
        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    [Theory]
    [InlineData(true, true)]
    [InlineData(true, false)]
    [InlineData(false, false)]
    public Task Nodes_with_no_IP_version_in_common_talk_through_a_relay(bool ipv6Dials, bool callerJoins) => Stage.RunAsync(async stage =>
    {
        SimulatedHost onlyIPv6 = stage.Network.AddHost(address: IPAddress.Parse("2001:db8:ffff::2")), onlyIPv4 = stage.Home();
        Actor relay = StartDualStackRelay(stage), bob = await stage.JoinAsync(ipv6Dials ? onlyIPv4 : onlyIPv6, relay);
        Actor alice = await stage.JoinAsync(ipv6Dials ? onlyIPv6 : onlyIPv4, callerJoins ? [relay] : []);
        Pair pair = await Pair.MeetAsync(stage, alice, bob);

        await pair.ShouldCarryEverythingAsync();

        pair.IsRelayed.Should().BeTrue();
    }, seeds: 1);

    [Theory]
    [InlineData(5, 0.1, 10)]
    [InlineData(150, 0, 5)]
    [InlineData(300, 0.05, 30)]
    public Task Homes_go_direct_despite_loss_and_distance(int delay, double loss, int withinSeconds) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { Delay = TimeSpan.FromMilliseconds(delay), Loss = loss });
        Pair pair = await Pair.MeetAsync(stage, stage.Home(), stage.Home());

        await Task.WhenAll(pair.TalkAsync(seconds: 5), pair.ShouldGoDirectAsync(withinSeconds));

        await pair.ShouldCarryEverythingAsync();
        pair.IsDirect.Should().BeTrue();
        (stage.Simulation.Count(Fault.Loss) > 0).Should().Be(loss > 0);
    }, seeds: 1);

    [Theory]
    [InlineData(1, 100, 100)]
    [InlineData(100, 1, 100)]
    [InlineData(100, 100, 1)]
    [InlineData(1, 1, 100)]
    public Task Routers_that_take_stray_packets_are_punched_wherever_the_relay_is(int toNear, int toFar, int between) =>
        Stage.RunAsync(async stage =>
        {
            static Link After(int milliseconds) => Stage.Clear with { Delay = TimeSpan.FromMilliseconds(milliseconds) };
            var careless = new NatOptions { AcceptsStrayPackets = true };
            SimulatedHost near = stage.HostBehind(careless), far = stage.HostBehind(careless);
            Actor relay = stage.StartRelay();
            stage.Network.SetLink(relay.Host, near, After(toNear));
            stage.Network.SetLink(relay.Host, far, After(toFar));
            stage.Network.SetLink(near, far, After(between));

            Pair pair = await Pair.MeetDirectlyAsync(stage, near, far, relay);

            pair.IsDirect.Should().BeTrue();
        }, seeds: 1);

    [Fact]
    public Task Home_with_many_direct_paths_settles_on_one_of_its_own_network() => Stage.RunAsync(async stage =>
    {
        SimulatedNat home = stage.Network.AddNat(DualStack with { Hairpins = true });
        stage.Network.SetLinks(Stage.Clear with { Jitter = TimeSpan.FromMilliseconds(10) });
        Pair pair = await Pair.MeetDirectlyAsync(stage, home.AddHost(), home.AddHost(), StartDualStackRelay(stage));
        await pair.TalkAsync(seconds: 2);
        int changes = pair.RouteChanges;

        await pair.TalkAsync(seconds: 20);

        pair.RouteChanges.Should().Be(changes);
        pair.Bob.Host.Addresses.Should().Contain(pair.Forth.Handle.Route.EndPoint.Address);
    });

    [Fact]
    public Task Homes_that_keep_their_addresses_to_themselves_still_go_direct() => Stage.RunAsync(async stage =>
    {
        Pair pair = await Pair.MeetDirectlyAsync(stage, stage.Home(), stage.Home(), options: Discreet);

        Protocol.Ticket.TryParse(pair.Bob.Node.Ticket, out _).Candidates.Select(told => told.Endpoint.ToIPEndPoint().Address)
            .Should().Equal(pair.Bob.Host.Nat.Address);
        await pair.ShouldCarryEverythingAsync();
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task One_home_that_keeps_its_addresses_to_itself_needs_a_hairpin(bool hairpins) => Stage.RunAsync(async stage =>
    {
        SimulatedNat home = stage.Network.AddNat(new() { Hairpins = hairpins });
        Pair pair = await Pair.MeetAsync(stage, home.AddHost(), home.AddHost(), options: Discreet);

        await pair.TalkAsync(seconds: 6);

        (pair.IsDirect, pair.IsRelayed).Should().Be((hairpins, !hairpins));
        pair.Forth.Handle.Address.EndPoint.Address.Should().NotBe(pair.Bob.Host.Address);
        pair.Back.Handle.Address.EndPoint.Address.Should().NotBe(pair.Alice.Host.Address);
        await pair.ShouldCarryEverythingAsync();
    }, seeds: 1);

    private static Actor StartDualStackRelay(Stage stage)
    {
        SimulatedHost host = stage.Network.AddHost(address: IPAddress.Parse("2001:db8:ffff::1"));
        host.AddAddress();
        return stage.StartRelay(host: host);
    }
}
