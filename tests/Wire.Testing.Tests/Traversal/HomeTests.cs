using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>Two nodes in the usual places, with one relay, and each way in which one can name the other.</summary>
public class HomeTests
{
    public enum Naming
    {
        Address,
        Id,
        Ticket,
    }

    public static TheoryData<Naming> Namings => [.. Enum.GetValues<Naming>()];

    [Theory]
    [MemberData(nameof(Namings))]
    public Task Two_homes_talk_at_once_and_go_direct(Naming naming) => Stage.RunAsync(async stage =>
    {
        SimulatedNat far = stage.Network.AddNat();

        Flow flow = await MeetAsync(stage, stage.HostBehind(NatOptions.HomeRouter), far.AddHost(), naming);

        await ShouldGoDirectAsync(stage, flow);
        flow.Handle.Route.EndPoint.Address.Should().Be(far.Address);
    });

    [Theory]
    [MemberData(nameof(Namings))]
    public Task Routers_that_take_stray_packets_are_punched_too(Naming naming) => Stage.RunAsync(async stage =>
    {
        NatOptions careless = NatOptions.HomeRouter with { AcceptsStrayPackets = true };

        Flow flow = await MeetAsync(stage, stage.HostBehind(careless), stage.HostBehind(careless), naming);

        await ShouldGoDirectAsync(stage, flow);
        stage.ShouldHaveMet(Fault.HopLimit);
    });

    [Theory]
    [MemberData(nameof(Namings))]
    public Task Two_nats_in_a_row_are_punched(Naming naming) => Stage.RunAsync(async stage =>
    {
        NatOptions careless = NatOptions.HomeRouter with { AcceptsStrayPackets = true };
        SimulatedHost Nested() => stage.Network.AddNat(careless).AddNat(careless).AddHost();

        await ShouldGoDirectAsync(stage, await MeetAsync(stage, Nested(), Nested(), naming));
    });

    [Theory]
    [MemberData(nameof(Namings))]
    public Task One_home_uses_its_own_network(Naming naming) => Stage.RunAsync(async stage =>
    {
        SimulatedNat home = stage.Network.AddNat(NatOptions.HomeRouter with { Hairpins = true });
        SimulatedHost far = home.AddHost();

        Flow flow = await MeetAsync(stage, home.AddHost(), far, naming);

        await ShouldGoDirectAsync(stage, flow);
        flow.Handle.Route.EndPoint.Address.Should().Be(far.Address);
    });

    [Theory]
    [MemberData(nameof(Namings))]
    public Task Symmetric_nats_stay_on_the_relay(Naming naming) => Stage.RunAsync(async stage =>
    {
        Flow flow = await MeetAsync(stage, stage.HostBehind(NatOptions.Symmetric), stage.HostBehind(NatOptions.Symmetric), naming);

        await flow.TrickleAsync(seconds: 10);

        flow.Handle.Route.Relays.Should().ContainSingle();
        await stage.AllShouldArriveAsync();
    });

    [Theory]
    [MemberData(nameof(Namings))]
    public Task Office_without_udp_is_reached_through_the_relay(Naming naming) => Stage.RunAsync(async stage =>
    {
        Flow flow = await MeetAsync(stage, stage.HostBehind(NatOptions.HomeRouter), stage.HostBehind(NatOptions.Office), naming);

        await flow.SendMixedAsync(rounds: 3);

        await stage.AllShouldArriveAsync();
        flow.Handle.Route.Relays.Should().ContainSingle();
        stage.Actors[^1].Node.Nat.Should().Be(NatKind.UdpBlocked);
    });

    private static async Task<Flow> MeetAsync(Stage stage, SimulatedHost near, SimulatedHost far, Naming naming)
    {
        Actor relay = stage.StartRelay();
        Actor alice = await stage.JoinAsync(near, relay), bob = await stage.JoinAsync(far, relay);
        TimeSpan start = stage.Simulation.Elapsed;
        var flow = new Flow(stage, naming switch
        {
            Naming.Id => await alice.Node.ConnectAsync(bob.Node.Id),
            Naming.Ticket => await alice.Node.ConnectAsync(bob.Node.Ticket),
            _ => alice.HandleOf(bob),
        });

        await flow.SendAsync();
        await stage.UntilAsync(() => flow.Arrived.Count == 1);
        (stage.Simulation.Elapsed - start).TotalSeconds.Should().BeLessThan(naming == Naming.Address ? 0.75 : 0.15);
        return flow;
    }

    private static async Task ShouldGoDirectAsync(Stage stage, Flow flow)
    {
        await flow.TrickleAsync(seconds: 1);
        flow.Handle.Route.IsDirect.Should().BeTrue();
        await flow.SendMixedAsync();
        await stage.AllShouldArriveAsync();
    }
}
