using Wire.Primitives;
using Wire.Testing.Tests.Platform;
using static Wire.Testing.NatBehavior;
using static Wire.Testing.Tests.Nats.Probes;

namespace Wire.Testing.Tests.Nats;

public class BindingTests
{
    private static readonly NatOptions Masquerade = new() { AcceptsStrayPackets = true };

    [Theory]
    [InlineData(EndpointIndependent, true, true)]
    [InlineData(AddressDependent, true, false)]
    [InlineData(AddressAndPortDependent, false, false)]
    public Task Mapping_decides_which_peers_see_the_same_port(NatBehavior mapping, bool otherPort, bool otherHost) =>
        Across(new() { Mapping = mapping }, async (sim, nat, inside, server) =>
        {
            Endpoint first = await sim.Seen(inside, server);

            first.Should().Be(nat.At(inside.Binding.Local.Port));
            (await sim.Seen(inside, new BareProcess(sim, server.Host)) == first).Should().Be(otherPort);
            (await sim.Seen(inside, new BareProcess(sim)) == first).Should().Be(otherHost);
            (await sim.Seen(inside, server)).Should().Be(first);
        });

    [Theory]
    [InlineData(EndpointIndependent, true, true, 0)]
    [InlineData(AddressDependent, true, false, 1)]
    [InlineData(AddressAndPortDependent, false, false, 2)]
    public Task Filtering_decides_who_may_use_a_binding(NatBehavior filtering, bool otherPort, bool otherHost, int dropped) =>
        Across(new() { Filtering = filtering }, async (sim, nat, inside, server) =>
        {
            Endpoint outside = await sim.Seen(inside, server);

            (await sim.Seen(server, inside, outside)).Should().Be(server.IPv4());
            (await sim.Reaches(new BareProcess(sim, server.Host), inside, outside)).Should().Be(otherPort);
            (await sim.Reaches(new BareProcess(sim), inside, outside)).Should().Be(otherHost);
            (sim.Count(Fault.NatFiltering), nat.Dropped).Should().Be((dropped, dropped));
        });

    [Fact]
    public Task Port_that_is_taken_is_not_preserved() => Across(new(), async (sim, nat, inside, server) =>
    {
        BareProcess second = sim.Behind(nat);
        second.Binding.Local.Port.Should().Be(inside.Binding.Local.Port);
        Endpoint first = await sim.Seen(inside, server), other = await sim.Seen(second, server);

        other.Should().NotBe(first);
        (await sim.Reaches(server, inside, first), await sim.Reaches(server, second, other)).Should().Be((true, true));
    });

    [Fact]
    public async Task Random_ports_follow_from_the_seed()
    {
        static async Task<int> PortOf(int seed)
        {
            int port = 0;
            await Simulation.RunAsync(seed, async sim =>
                port = (await sim.Seen(sim.Behind(sim.Network.AddNat(NatOptions.Symmetric)), new BareProcess(sim))).Port);
            return port;
        }

        (await PortOf(1)).Should().Be(await PortOf(1)).And.NotBe(await PortOf(2));
    }

    [Fact]
    public Task Only_outgoing_datagrams_keep_a_binding() =>
        Across(new() { BindingTimeout = TimeSpan.FromSeconds(10), PreservesPorts = false }, async (sim, nat, inside, server) =>
        {
            Endpoint outside = await sim.Seen(inside, server);
            await sim.Seconds(9);
            (await sim.Seen(inside, server)).Should().Be(outside);
            await sim.Seconds(9);
            (await sim.Reaches(server, inside, outside)).Should().BeTrue();
            await sim.Seconds(2);

            (await sim.Reaches(server, inside, outside)).Should().BeFalse();
            (await sim.Seen(inside, server)).Should().NotBe(outside);
        });

    [Fact]
    public Task Opening_closes_though_other_peers_keep_the_binding() => Across(new(), async (sim, nat, inside, server) =>
    {
        Endpoint outside = await sim.Seen(inside, server);
        var busy = new BareProcess(sim);
        await sim.Seconds(20);
        await sim.Seen(inside, busy);
        await sim.Seconds(11);
        for (int port = 1; port <= 200; port++)
        {
            inside.Send(new AddressPair(busy.IPv4() with { Port = (ushort)port }), [1]);
        }

        (await sim.Reaches(server, inside, outside), await sim.Reaches(busy, inside, outside)).Should().Be((false, true));
    });

    [Fact]
    public Task Forgetting_closes_bindings_and_stalls_the_connections_that_cross() => Across(new(), async (sim, nat, inside, server) =>
    {
        BareProcess neighbour = sim.Behind(nat);
        Endpoint outside = await sim.Seen(inside, server);
        BareStream far = await sim.Dial(inside, server.IPv4()), near = await sim.Dial(inside, neighbour.IPv4());
        nat.ForgetBindings();
        far.Write([1]);
        near.Write([2]);

        (await sim.Reaches(server, inside, outside)).Should().BeFalse();
        (server.Accepted.Single().Received.Count, far.IsClosed, neighbour.Accepted.Single().Received.Count).Should().Be((0, false, 1));
        (await sim.Reaches(server, inside, await sim.Seen(inside, server))).Should().BeTrue();
    });

    [Fact]
    public Task Forwarded_port_lets_anyone_in_and_is_answered_from() => Across(NatOptions.Symmetric, async (sim, nat, inside, server) =>
    {
        nat.ForwardPort(9000, inside.Host, inside.Binding.Local.Port);
        nat.ForgetBindings();

        (await sim.Reaches(server, inside, nat.At(9000))).Should().BeTrue();
        (await sim.Seen(inside, server)).Should().Be(nat.At(9000));
        (await sim.Dial(server, nat.At(9000))).IsConnected.Should().BeTrue();
        inside.Accepted.Single().Socket.Remote.Host.Should().Be(server.IPv4().Host);
    });

    [Fact]
    public Task Office_lets_only_TCP_out_and_leaves_its_own_network_alone() => Across(NatOptions.Office, async (sim, nat, inside, server) =>
    {
        nat.ForwardPort(inside.Binding.Local.Port, inside.Host);

        (await sim.Reaches(inside, server)).Should().BeFalse();
        (await sim.Reaches(server, inside, nat.At(inside.Binding.Local.Port))).Should().BeFalse();
        sim.Count(Fault.UdpBlocked).Should().Be(2);
        (await sim.Reaches(inside, sim.Behind(nat))).Should().BeTrue();
        (await sim.Dial(inside, server.IPv4())).IsConnected.Should().BeTrue();
    });

    [Theory]
    [InlineData(false, 1, false)]
    [InlineData(true, 1, true)]
    [InlineData(true, 29, true)]
    [InlineData(true, 31, false)]
    public Task Stray_packet_takes_the_port_for_its_sender_until_30_seconds_after_its_last_repeat(bool accepts, int wait, bool clashes) =>
        Across(new() { AcceptsStrayPackets = accepts }, async (sim, nat, inside, peer) =>
        {
            Endpoint usual = nat.At(inside.Binding.Local.Port);
            await sim.Probe(peer, inside, usual);
            await sim.Seconds(20);
            await sim.Probe(peer, inside, usual);
            await sim.Seconds(wait);
            Endpoint seen = await sim.Seen(inside, peer);

            (seen != usual, sim.Count(Fault.NatPortClash)).Should().Be((clashes, clashes ? 1 : 0));
            (await sim.Reaches(peer, inside, seen)).Should().BeTrue();
            (await sim.Seen(inside, new BareProcess(sim))).Should().Be(usual);
        });

    [Fact]
    public Task Port_given_for_a_stray_packet_stays_while_it_is_used() => Across(Masquerade, async (sim, nat, inside, peer) =>
    {
        Endpoint usual = await sim.Seen(inside, new BareProcess(sim));
        await sim.Probe(peer, inside, usual);
        Endpoint other = await sim.Seen(inside, peer);
        other.Should().NotBe(usual);
        for (int round = 0; round < 3; round++)
        {
            await sim.Seconds(20);
            (await sim.Seen(inside, peer)).Should().Be(other);
        }
    });

    [Theory]
    [InlineData(0, false, true)]
    [InlineData(0.04, false, true)]
    [InlineData(0.06, false, false)]
    [InlineData(0.06, true, true)]
    public Task Punch_through_masquerade_works_if_the_packets_cross_or_the_first_falls_short(double lag, bool isShort, bool works) =>
        Across(Masquerade, async (sim, home, alice, _) =>
        {
            sim.Network.SetLinks(new Link { Delay = TimeSpan.FromMilliseconds(50) });
            SimulatedNat away = sim.Network.AddNat(Masquerade);
            BareProcess bob = sim.Behind(away);
            alice.Binding.Datagrams.SendWithHopLimit([1], away.At(bob.Binding.Local.Port), isShort ? 2 : 64);
            await sim.Seconds(lag);
            bob.Send(new AddressPair(home.At(alice.Binding.Local.Port)), [2]);
            await sim.Seconds(1);
            alice.Send(new AddressPair(away.At(bob.Binding.Local.Port)), [3]);
            await sim.Seconds(1);

            (alice.Datagrams.Count > 0, bob.Datagrams.Count > 0).Should().Be((works, works));
        });

    [Fact]
    public Task Rebinding_a_host_works_behind_a_NAT_too() => Across(new(), async (sim, nat, inside, server) =>
    {
        Endpoint old = await sim.Seen(inside, server);
        inside.Host.RebindNat();
        Endpoint fresh = await sim.Seen(inside, server);

        (await sim.Reaches(server, inside, old), await sim.Reaches(server, inside, fresh)).Should().Be((false, true));
    });
}
