namespace Wire.Testing.Tests;

public class NodeTests
{
    [Fact]
    public Task Messages_cross_a_lossy_link_in_order() => Simulation.RunAsync(seed: 1, async sim =>
    {
        sim.Network.SetLinks(new Link { Delay = TimeSpan.FromMilliseconds(40), Loss = 0.3 });
        WireNode alice = sim.StartNode(), bob = sim.StartNode();

        for (byte number = 0; number < 20; number++)
        {
            await alice.GetHandle(bob.Address).SendAsync(new[] { number });
            Assert.Equal(number, (await bob.ReceiveAsync()).Payload.Span[0]);
        }

        Assert.True(sim.Count(Fault.Loss) > 0);
    });

    [Fact]
    public Task Restarted_node_keeps_its_address_and_the_crashed_one_looks_disposed() => Simulation.RunAsync(1, async sim =>
    {
        WireNode alice = sim.StartNode(), bob = sim.StartNode();
        var reborn = sim.Restart(bob);

        reborn.Address.Should().Be(bob.Address);
        (await bob.ReceiveAllAsync().ToListAsync()).Should().BeEmpty();
        (await alice.ConnectAsync($"{sim.HostOf(reborn).Name}:{bob.Address.EndPoint.Port}")).Id.Should().Be(bob.Id);
        (sim.Count(Fault.Crash), sim.Count(Fault.Restart)).Should().Be((1, 1));
    });

    [Fact]
    public Task Real_loops_and_real_nodes_are_turned_away() => Simulation.RunAsync(1, sim =>
    {
        using var selector = new SelectorManager(maxOpenSockets: 1);
        using var real = WireNode.Start(new WireOptions { Selector = selector });

        Assert.Throws<ArgumentException>("options", () => sim.StartNode(new WireOptions { Selector = selector }));
        Assert.Throws<ArgumentException>("node", () => sim.Crash(real));
        return Task.CompletedTask;
    });

    [Fact]
    public Task A_thousand_nodes_each_hear_from_three_others() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks((_, _) => new Link { Delay = TimeSpan.FromMilliseconds(sim.Random.Next(5, 100)), Loss = 0.05 });
        WireNode[] nodes = [.. Enumerable.Range(0, 1000).Select(_ => sim.StartNode())];
        int[] strides = [1, 31, 500];

        await Task.WhenAll(nodes.Select(async (node, index) =>
        {
            foreach (int stride in strides)
            {
                await node.GetHandle(nodes[(index + stride) % 1000].Address).SendAsync(BitConverter.GetBytes(stride));
            }

            var heard = new List<int>();
            while (heard.Count < strides.Length)
            {
                var message = await node.ReceiveAsync();
                heard.Add(BitConverter.ToInt32(message.Payload.Span));
                message.From.Id.Should().Be(nodes[(index + 1000 - heard[^1]) % 1000].Id);
            }

            heard.Order().Should().Equal(strides);
        }));

        sim.Count(Fault.Loss).Should().BePositive();
    });
}
