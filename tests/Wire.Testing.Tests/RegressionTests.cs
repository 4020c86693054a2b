namespace Wire.Testing.Tests;

/// <summary>Faults that the randomized run has found, each cut down to its cause.</summary>
public class RegressionTests
{
    [Fact]
    public Task Peer_whose_nat_forgets_its_datagram_port_is_reached_at_its_listening_port() => Simulation.RunAsync(1, async sim =>
    {
        WireNode alice = sim.StartNode(), bob = sim.StartNode();
        sim.HostOf(bob).RebindNat();
        await bob.GetHandle(alice.Address).SendAsync(new byte[1]);
        var toBob = (await alice.ReceiveAsync()).From;
        await sim.Seconds(1);

        sim.HostOf(bob).RebindNat();
        await toBob.SendAsync(new byte[1]);
        await toBob.FlushAsync();

        bob.TryReceive(out _).Should().BeTrue();
    });

    [Fact]
    public Task Peer_that_is_given_up_before_it_confirms_its_association_is_reported_dead() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(new Link { Delay = TimeSpan.FromMilliseconds(25) });
        WireNode alice = sim.StartNode(new() { IsVersion1 = true }), bob = sim.StartNode();
        List<Liveness> verdicts = [];
        bob.LivenessChanged += (_, change) => verdicts.Add(change.Current);
        await alice.GetHandle(bob.Address).SendAsync(new byte[1]);

        // Bob accepts at 75 ms, and Alice's first packet would leave at 100.
        await sim.Seconds(0.09);
        sim.Network.Partition(sim.HostOf(alice));
        await sim.Seconds(12);

        bob.TryReceive(out _).Should().BeFalse();
        verdicts.Should().StartWith(Liveness.Alive).And.EndWith(Liveness.Dead);
    });

    [Fact]
    public Task One_damaged_handshake_is_not_reported_as_a_mismatch() => Simulation.RunAsync(1, async sim =>
    {
        for (int attempt = 0; attempt < 20; attempt++)
        {
            WireNode alice = sim.StartNode(), bob = sim.StartNode();
            sim.Network.SetOneWayLink(sim.HostOf(alice), sim.HostOf(bob), new Link { Corruption = 1 });
            var ping = alice.GetHandle(bob.Address).PingAsync();
            await sim.Seconds(0.05);
            sim.Network.Partition(sim.HostOf(bob));

            (await Assert.ThrowsAsync<WireException>(() => ping)).Error.Should().Be(WireError.PeerSilent);
        }
    });

    [Fact]
    public Task Sockets_that_stall_are_given_up_even_when_each_is_evicted_first() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(new Link
        {
            // So near that bulk never moves to UDP for its speed.
            Delay = TimeSpan.FromMilliseconds(0.4),
            BitsPerSecond = 2_000_000,
            QueueBytes = 10_000,
            MaxPacketSize = 1280,
        });
        var alice = sim.StartNode(new() { MaxOpenSockets = 1 });
        int opened = 0;
        alice.StateChanged += (_, change) => opened += change.Current == WireState.UsingTcp ? 1 : 0;
        WireNode[] peers =
            [sim.StartNode(new() { InlineReceiver = _ => { } }), sim.StartNode(new() { InlineReceiver = _ => { } })];
        foreach (var peer in peers)
        {
            _ = SendForEverAsync(alice.GetHandle(peer.Address));
        }

        await sim.Seconds(60);
        opened.Should().BeGreaterThan(4, "sockets must have opened and stalled several times for each peer");
        opened = 0;
        await sim.Seconds(30);

        // One try for each peer at the longest pause.
        opened.Should().BeLessThanOrEqualTo(2);

        static async Task SendForEverAsync(WireNodeHandle handle)
        {
            for (var payload = new byte[100_000]; ;)
            {
                await handle.SendAsync(payload);
            }
        }
    });

    [Fact]
    public Task Inline_reply_is_declined_without_throwing_while_the_node_lingers() => Simulation.RunAsync(1, async sim =>
    {
        bool? replied = null;
        WireNode alice = sim.StartNode(), gone = sim.StartNode();
        WireNode bob = sim.StartNode(new() { InlineReceiver = message => replied = message.TryReply([]) });
        await alice.GetHandle(bob.Address).PingAsync();
        sim.Crash(gone);
        await bob.GetHandle(gone.Address).SendAsync(new byte[1]);
        bob.Dispose();

        await Assert.ThrowsAsync<WireException>(() => alice.GetHandle(bob.Address).RequestAsync(new byte[1]).AsTask());
        replied.Should().BeFalse();
    });
}
