namespace Wire.Testing.Tests;

public class SurfaceTests
{
    [Fact]
    public Task Change_of_liveness_carries_the_cause_of_a_death_and_of_nothing_else() => Simulation.RunAsync(1, async sim =>
    {
        WireNode alice = sim.StartNode(), bob = sim.StartNode();
        List<(Liveness, WireError?)> changes = [];
        alice.LivenessChanged += (_, change) => changes.Add((change.Current, change.Error?.Error));
        WireNodeHandle handle = alice.GetHandle(bob.Address);
        await handle.PingAsync();

        sim.Crash(bob);
        await handle.SendAsync(new byte[1]);
        await sim.Seconds(11);

        changes.Should().Equal((Liveness.Alive, null), (Liveness.Suspected, null), (Liveness.Dead, WireError.PeerSilent));
    });

    [Fact]
    public Task Self_is_the_handle_that_delivers_to_the_node_until_it_is_disposed() => Simulation.RunAsync(1, async sim =>
    {
        WireNode node = sim.StartNode();

        await node.Self.SendAsync(new byte[] { 4, 2 });
        WireMessage message = await node.ReceiveAsync();

        message.Payload.ToArray().Should().Equal(4, 2);
        node.Self.Should().BeSameAs(message.From).And.BeSameAs(node.GetHandle(node.Address));
        await node.DisposeAsync();
        Assert.Throws<ObjectDisposedException>(() => node.Self);
    });
}
