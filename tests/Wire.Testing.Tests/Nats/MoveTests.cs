using Wire.Primitives;
using Wire.Testing.Tests.Platform;
using static Wire.Testing.Tests.Nats.Probes;

namespace Wire.Testing.Tests.Nats;

public class MoveTests
{
    [Fact]
    public Task Wildcard_socket_goes_on_at_the_new_address_and_the_old_ones_vanish() =>
        Across(new() { HasIPv6 = true }, async (sim, home, laptop, server) =>
        {
            Endpoint oldOutside = await sim.Seen(laptop, server), oldIPv4 = laptop.IPv4(), oldIPv6 = laptop.IPv6();
            var pinned = new BareProcess(sim, laptop.Host, oldIPv4 with { Port = 7 });
            BareProcess sister = sim.Behind(home);
            SimulatedNat cafe = sim.Network.AddNat();
            laptop.Host.MoveTo(cafe);

            laptop.Platform.FindSourceAddresses().Should().ContainSingle().Which.Should().NotBe(oldIPv4.Host);
            (await sim.Reaches(server, laptop, oldOutside), await sim.Reaches(sister, laptop, oldIPv6)).Should().Be((false, false));
            (await sim.Reaches(pinned, server), pinned.Binding.Datagrams.SendErrors).Should().Be((false, 1));
            (await sim.Seen(laptop, server)).Host.Should().Be(cafe.At(0));

            laptop.Host.MoveTo(null);
            (await sim.Reaches(server, laptop), sim.Count(Fault.Move)).Should().Be((true, 2));
        });

    [Fact]
    public Task Connections_die_in_silence_and_new_ones_work() => Across(new(), async (sim, home, laptop, server) =>
    {
        BareStream client = await sim.Dial(laptop, server.IPv4());
        laptop.Host.MoveTo(null);
        client.Write([1]);
        server.Accepted.Single().Write([2]);
        await sim.Seconds(600);

        new[] { client, server.Accepted.Single() }.Should().OnlyContain(stream => !stream.IsClosed && stream.Received.Count == 0);
        (await sim.Dial(server, laptop.IPv4())).IsConnected.Should().BeTrue();
    });

    [Theory]
    [InlineData(0.0005)]
    [InlineData(0.0015)]
    public Task Connect_that_a_move_overtakes_hangs(double seconds) => Across(new(), async (sim, home, laptop, server) =>
    {
        BareStream client = laptop.Connect(server);
        await sim.Seconds(seconds);
        laptop.Host.MoveTo(null);
        await sim.Seconds(10);

        (client.IsConnected, server.Accepted.Count).Should().Be((null, 0));
    });

    [Fact]
    public Task Datagram_on_its_way_to_the_old_address_is_lost() => Across(new(), async (sim, home, _, laptop) =>
    {
        new BareProcess(sim).Send(laptop);
        laptop.Host.MoveTo(home);
        await sim.Seconds(1);

        laptop.Datagrams.Should().BeEmpty();
    });

    [Fact]
    public Task Node_with_default_options_talks_on_after_a_move_and_a_restart() => Simulation.RunAsync(1, async sim =>
    {
        WireNode server = sim.StartNode(), laptop = sim.StartNode();
        await laptop.GetHandle(server.Address).PingAsync();
        sim.HostOf(laptop).MoveTo(sim.Network.AddNat());

        await laptop.GetHandle(server.Address).SendAsync(new byte[] { 1 });
        await (await server.ReceiveAsync()).From.SendAsync(new byte[] { 2 });
        (await laptop.ReceiveAsync()).Payload.ToArray().Should().Equal(2);

        sim.Network.SetLinks(new Link { BlocksUdp = true });
        await DeliversAsync(laptop, sim.StartNode());
        await DeliversAsync(sim.Restart(laptop), sim.StartNode());
    });

    private static async Task DeliversAsync(WireNode sender, WireNode receiver)
    {
        await sender.GetHandle(receiver.Address).SendAsync(new byte[] { 3 });
        (await receiver.ReceiveAsync()).Payload.ToArray().Should().Equal(3);
    }
}
