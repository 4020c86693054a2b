namespace Wire.Testing.Tests;

public class SimulatedNameTests
{
    [Fact]
    public Task Name_leads_where_it_was_last_set_even_if_it_is_a_hosts_own() => Simulation.RunAsync(1, async sim =>
    {
        WireNode caller = sim.StartNode(), first = sim.StartNode(sim.Network.AddHost("seed")), second = sim.StartNode();
        Task<WireNodeHandle> ConnectAsync(WireNode to) => caller.ConnectAsync($"seed:{to.Address.EndPoint.Port}");
        (await ConnectAsync(first)).Id.Should().Be(first.Id);

        sim.Network.SetName("SEED", sim.Network.AddHost().Address, sim.HostOf(second).Address);
        (await ConnectAsync(second)).Id.Should().Be(second.Id);

        sim.Network.SetName("seed");
        WireException failure = await Assert.ThrowsAsync<WireException>(() => ConnectAsync(first));
        failure.Error.Should().Be(WireError.AddressUnavailable);
    });
}
