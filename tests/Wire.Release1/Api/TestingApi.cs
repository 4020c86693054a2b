using Wire.Testing;

namespace Wire.Release1.Api;

/// <summary>The package Wire.Transport.Testing.</summary>
internal static class TestingApi
{
    public static async Task UseAsync()
    {
        using var trace = new StringWriter();
        await Simulation.RunAsync(new SimulationOptions { Seed = 1, Trace = trace }, CrossBadLinkAsync);
        Check.That(trace.ToString().Contains("all arrived", StringComparison.Ordinal));

        await Simulation.RunAsync(seed: 2, LosePeerAsync);

        var brief = new SimulationOptions { Seed = 3, TimeLimit = TimeSpan.FromSeconds(1) };
        SimulationException late = await Check.ThrowsAsync<SimulationException>(
            () => Simulation.RunAsync(brief, sim => sim.DelayAsync(TimeSpan.FromMinutes(1))));
        Check.Equal(3, late.Seed);
    }

    private static async Task CrossBadLinkAsync(Simulation sim)
    {
        var link = new Link { Delay = TimeSpan.FromMilliseconds(40), Loss = 0.2, Duplication = 0.1, BlocksTcp = true };
        SimulatedHost host = sim.Network.AddHost("seed");
        WireNode seed = sim.StartNode(host), node = sim.StartNode();
        sim.Network.SetLink(host, sim.HostOf(node), link);
        Check.Equal(link, sim.Network.GetLink(sim.HostOf(node), host));

        WireNodeHandle toSeed = await node.ConnectAsync($"{host.Name}:{seed.Address.EndPoint.Port}");
        for (byte number = 0; number < 100; number++)
        {
            await toSeed.SendAsync(new[] { number });
            Check.Equal(number, (await seed.ReceiveAsync()).Payload.Span[0]);
        }

        Check.That(sim.Count(Fault.Loss) > 0 && sim.Count(Fault.Duplication) > 0);
        sim.Log("all arrived");
    }

    private static async Task LosePeerAsync(Simulation sim)
    {
        WireNode alice = sim.StartNode(), bob = sim.StartNode();
        WireNodeHandle toBob = alice.GetHandle(bob.Address);
        await toBob.OpenSocketAsync();
        Check.That(sim.HostOf(alice).ResetSockets() > 0);

        sim.Network.Partition(sim.HostOf(bob));
        await toBob.SendAsync("lost"u8.ToArray());
        Check.Equal(WireError.PeerSilent, (await Check.ThrowsAsync<WireException>(() => toBob.FlushAsync())).Error);
        Check.That(sim.Elapsed >= new WireOptions().DeadAfter);

        sim.Network.Heal();
        sim.Crash(bob);
        bob = sim.Restart(bob);
        await Task.Delay(TimeSpan.FromSeconds(sim.Random.Next(1, 5)), sim.Time);
        await toBob.SendAsync("again"u8.ToArray());
        Check.That((await bob.ReceiveAsync()).Payload.Span.SequenceEqual("again"u8));
    }
}
