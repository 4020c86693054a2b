using System.Net;
using Wire.Primitives;
using Wire.Testing.Tests.Platform;
using static Wire.Testing.Tests.Nats.Probes;

namespace Wire.Testing.Tests.Nats;

public class TopologyTests
{
    private static readonly NatOptions Open = new() { Filtering = NatBehavior.EndpointIndependent };

    [Fact]
    public Task Private_address_leads_to_the_host_in_the_senders_own_home() => Across(Open, async (sim, home, alice, outsider) =>
    {
        SimulatedNat away = sim.Network.AddNat(Open);
        BareProcess twin = sim.Behind(away), sister = sim.Behind(home);
        twin.IPv4().Should().Be(alice.IPv4());
        alice.Host.Address.Should().Be(IPAddress.Parse("192.168.1.2"));

        (await sim.Seen(sister, alice)).Should().Be(sister.IPv4());
        twin.Datagrams.Should().BeEmpty();
        (await sim.Reaches(twin, sister), await sim.Reaches(outsider, alice)).Should().Be((false, false));
        (await sim.Dial(outsider, alice.IPv4())).IsConnected.Should().BeNull();
    });

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Homes_behind_one_carrier_meet_only_if_it_hairpins(bool hairpins) =>
        Across(Open with { Hairpins = hairpins }, async (sim, carrier, _, server) =>
        {
            BareProcess alice = sim.Behind(carrier.AddNat(Open)), bob = sim.Behind(carrier.AddNat(Open));
            Endpoint aliceOutside = await sim.Seen(alice, server), bobOutside = await sim.Seen(bob, server);

            (await sim.Probe(alice, bob, bobOutside)).Should().Be(hairpins ? aliceOutside : null);
            sim.Count(Fault.NoHairpin).Should().Be(hairpins ? 0 : 1);
        });

    [Fact]
    public Task Each_NAT_in_a_row_translates_and_filters() => Across(Open, async (sim, outer, neighbour, server) =>
    {
        SimulatedNat middle = outer.AddNat(NatOptions.Symmetric);
        BareProcess deep = sim.Behind(middle.AddNat());
        Endpoint outside = await sim.Seen(deep, server);

        outside.Host.Should().Be(outer.At(0));
        (await sim.Seen(deep, neighbour)).Host.Should().Be(middle.At(0));
        (await sim.Reaches(server, deep, outside), await sim.Reaches(new BareProcess(sim), deep, outside)).Should().Be((true, false));
        (outer.Dropped, middle.Dropped).Should().Be((0, 1));

        outer.ForwardPort(9000, deep.Host, deep.Binding.Local.Port);
        (await sim.Reaches(new BareProcess(sim), deep, outer.At(9000))).Should().BeTrue();
    });

    [Fact]
    public Task TCP_goes_out_with_the_outside_address_and_does_not_come_in() => Across(Open, async (sim, nat, inside, server) =>
    {
        BareStream first = await sim.Dial(inside, server.IPv4());
        await sim.Dial(sim.Behind(nat), server.IPv4());
        server.Accepted[0].Write([7]);
        BareStream inward = await sim.Dial(server, await sim.Seen(inside, server));

        server.Accepted.Select(stream => stream.Socket.Remote).Should().HaveCount(2).And.OnlyHaveUniqueItems()
            .And.OnlyContain(remote => remote.Host == nat.At(0));
        first.Received.Should().Equal(7);
        (inward.IsConnected, sim.Count(Fault.NatFiltering)).Should().Be((null, 1));
    });

    [Fact]
    public Task Link_and_partition_are_those_of_the_host_that_a_binding_leads_to() => Across(new(), async (sim, nat, other, server) =>
    {
        BareProcess inside = sim.Behind(nat);
        Endpoint outside = await sim.Seen(inside, server);
        sim.Network.SetOneWayLink(server.Host, inside.Host, new() { Delay = TimeSpan.FromMilliseconds(500) });
        sim.Network.Partition(other.Host);
        (await sim.Reaches(server, inside, outside)).Should().BeFalse();
        await sim.Seconds(0.5);
        inside.Datagrams.Should().ContainSingle();

        sim.Network.Partition(inside.Host);
        await sim.Probe(server, inside, outside);
        sim.Count(Fault.Partition).Should().Be(1);
    });

    [Fact]
    public Task Partition_holds_for_a_binding_made_while_the_datagram_travels() => Across(new(), async (sim, nat, _, server) =>
    {
        BareProcess inside = sim.Behind(nat);
        sim.Network.Partition(inside.Host);
        server.Send(new AddressPair(nat.At(inside.Binding.Local.Port)), [1]);
        await sim.Probe(inside, server);

        (inside.Datagrams.Count, sim.Count(Fault.Partition)).Should().Be((0, 2));
    });

    [Fact]
    public Task IPv6_is_filtered_but_not_translated() => Across(NatOptions.Symmetric with { HasIPv6 = true }, async (sim, nat, alice, _) =>
    {
        BareProcess bob = sim.Behind(sim.Network.AddNat().AddNat(new() { HasIPv6 = true }));

        (await sim.Reaches(bob, alice, alice.IPv6())).Should().BeFalse();
        (await sim.Seen(alice, bob, bob.IPv6())).Should().Be(alice.IPv6());
        (await sim.Seen(bob, alice, alice.IPv6())).Should().Be(bob.IPv6());
        (await sim.Dial(bob, alice.IPv6())).IsConnected.Should().BeNull();
        await sim.Seconds(31);
        (await sim.Reaches(bob, alice, alice.IPv6())).Should().BeFalse();
        (await sim.Reaches(sim.Behind(nat), alice, alice.IPv6())).Should().BeTrue();
    });

    [Theory]
    [InlineData(1, false, false, false)]
    [InlineData(2, true, false, false)]
    [InlineData(3, true, true, false)]
    [InlineData(10, true, true, false)]
    [InlineData(11, true, true, true)]
    public Task Hop_limit_opens_only_the_NATs_that_the_datagram_passes(int hopLimit, bool opensInner, bool opensOuter, bool arrives) =>
        Across(Open, async (sim, outer, neighbour, server) =>
        {
            SimulatedNat inner = outer.AddNat(Open);
            BareProcess deep = sim.Behind(inner);

            (await sim.Reaches(deep, server, hopLimit: hopLimit)).Should().Be(arrives);
            sim.Count(Fault.HopLimit).Should().Be(arrives ? 0 : 1);
            (await sim.Reaches(neighbour, deep, inner.At(deep.Binding.Local.Port))).Should().Be(opensInner);
            (await sim.Reaches(server, deep, outer.At(deep.Binding.Local.Port))).Should().Be(opensOuter);
        });

    [Fact]
    public Task No_router_stands_within_a_home_and_several_between_public_hosts() => Across(new(), async (sim, nat, inside, server) =>
    {
        (await sim.Reaches(inside, sim.Behind(nat), hopLimit: 1)).Should().BeTrue();
        (await sim.Reaches(server, new BareProcess(sim), hopLimit: 4)).Should().BeFalse();
    });

    [Fact]
    public Task Source_addresses_are_the_first_of_each_family() => Across(new() { HasIPv6 = true }, (sim, nat, inside, server) =>
    {
        inside.Host.AddAddress();
        inside.Host.AddAddress(IPAddress.Parse("2001:db8::7"));

        inside.Platform.FindSourceAddresses().Should().Equal(inside.IPv4() with { Port = 0 }, inside.IPv6() with { Port = 0 });
        server.Platform.FindSourceAddresses().Should().Equal(server.IPv4().Host);
        return Task.CompletedTask;
    });

    [Fact]
    public Task Bad_input_is_refused() => Across(new() { Subnet = IPNetwork.Parse("172.16.0.0/30") }, (sim, nat, inside, server) =>
    {
        static void Refused<T>(string reason, Action action)
            where T : Exception => action.Should().Throw<T>().WithMessage($"*{reason}*");

        Refused<InvalidOperationException>("is full", () => nat.AddHost());
        Refused<ArgumentException>("is taken", () => nat.AddHost(address: inside.Host.Address));
        Refused<ArgumentException>("is taken", () => sim.Network.AddHost(address: nat.Address));
        Refused<ArgumentException>("not in 172.16.0.0/30", () => server.Host.MoveTo(nat, IPAddress.Parse("192.168.1.2")));
        Refused<ArgumentException>("is IPv4", () => sim.Network.AddNat(address: IPAddress.Parse("2001:db8::1")));
        Refused<ArgumentException>("no IPv4 address behind", () => nat.ForwardPort(80, server.Host));
        Refused<ArgumentOutOfRangeException>("A port is", () => nat.ForwardPort(0, inside.Host));
        Refused<ArgumentOutOfRangeException>("BindingTimeout", () => _ = new NatOptions { BindingTimeout = TimeSpan.Zero });
        Refused<ArgumentOutOfRangeException>("Mapping", () => _ = new NatOptions { Mapping = (NatBehavior)3 });
        Refused<ArgumentOutOfRangeException>("A subnet is", () => _ = new NatOptions { Subnet = IPNetwork.Parse("fd00::/16") });
        (server.Host.Nat, server.IPv4()).Should().Be((null, server.Binding.Reachable));
        return Task.CompletedTask;
    });
}
