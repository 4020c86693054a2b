using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Routing;

/// <summary>What the node in the middle does, and what it will not.</summary>
public class RelayTests
{
    [Fact]
    public Task Node_relays_only_if_it_has_opted_in() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor bystander = stage.Start();
        await Task.WhenAll(alice.ConnectAsync(bystander), bob.ConnectAsync(bystander));
        await ShouldFindNoRouteAsync(stage, alice, bob);
        bystander.Dropped(DropReason.NotRelayed).Should().Be(0, "it is not even asked");

        AskToForward(alice, bystander, bob, new byte[100]);
        await stage.Seconds(1);
        bystander.Dropped(DropReason.NotRelayed).Should().Be(1);
    });

    [Fact]
    public Task Relay_forwards_nothing_to_a_node_that_it_does_not_admit() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = stage.Start(Relays.Willing with { Admit = peer => peer.Id != bob.Node.Id });
        await alice.ConnectAsync(relay);

        await ShouldFindNoRouteAsync(stage, alice, bob);
        relay.Dropped(DropReason.NotRelayed).Should().BePositive();
        bob.Associations.Should().Be(0);
    });

    [Fact]
    public Task Relay_forwards_nothing_to_another_node_at_the_far_address() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = await stage.StartRelayAsync(alice);
        stage.Simulation.Crash(bob.Node);
        Actor stranger = stage.Start(new() { Listen = bob.Node.Address.EndPoint.ToString() }, bob.Host);

        await ShouldFindNoRouteAsync(stage, alice, bob);
        relay.Dropped(DropReason.NotRelayed).Should().BePositive();
        stranger.Associations.Should().Be(0);
    });

    [Fact]
    public Task Route_never_takes_a_second_relay_and_so_cannot_loop() => Stage.RunAsync(async stage =>
    {
        // A chain in which every node would relay, and each reaches the next but one through its neighbour.
        Actor[] chain = stage.StartMany(4, Relays.Willing);
        await Task.WhenAll(chain.Zip(chain.Skip(1), (left, right) => left.ConnectAsync(right)));
        stage.SetLink(chain[0], chain[3], Stage.Cut);
        await stage.CutAndRelayAsync(chain[0], chain[2]);
        await stage.CutAndRelayAsync(chain[1], chain[3]);

        await ShouldFindNoRouteAsync(stage, chain[0], chain[3]);
        chain[1].Dropped(DropReason.NotRelayed).Should().BePositive();
    });

    [Fact]
    public Task Relay_sees_none_of_the_messages_that_it_carries_and_holds_none() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = await stage.StartRelayAsync(alice, bob);
        Flow flow = (await stage.CutAndRelayAsync(alice, bob))[0];
        stage.SetLink(relay, bob, Stage.Slow with { QueueBytes = 20_000 });
        (int received, int mostBuffers) = (relay.Received, 0);
        relay.Process.TurnEnded += () => mostBuffers = Math.Max(mostBuffers, relay.Node.Loop.Buffers.Outstanding);
        int resting = relay.Node.Loop.Buffers.Outstanding;
        await flow.SendAsync(size: Flow.Huge);

        await stage.AllShouldArriveAsync();
        stage.ShouldHaveMet(Fault.QueueOverflow);
        (relay.Received, mostBuffers).Should().Be((received, resting));
        relay.Node.Local.Associations.Find(flow.Handle.Peer.Association.Id).Should().BeNull("the pair's keys are theirs alone");
    }, seeds: 1);

    [Fact]
    public Task Packet_that_a_relay_alters_is_dropped() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = await stage.StartRelayAsync(alice, bob);
        Flow flow = (await stage.CutAndRelayAsync(alice, bob))[0];

        // A leg's own seal is intact, but what it wraps was not sealed by the far end.
        byte[] altered = Protocol.Packet.Create(
            Protocol.PacketType.Transport, flow.Handle.Peer.Association.Id, [0, 0, 0, 0, 0, 0, 1, 0, .. new byte[60]]);
        AskToForward(alice, relay, bob, altered);
        await stage.Seconds(1);
        bob.Dropped(DropReason.NotAuthentic).Should().Be(1);

        await flow.SendMixedAsync();
        await stage.AllShouldArriveAsync();
    });

    [Fact]
    public Task Relay_limits_the_rate_at_which_it_forwards_for_one_peer() => Stage.RunAsync(async stage =>
    {
        const int BytesPerSecond = 4 * 1024 * 1024;
        stage.Network.SetLinks(new Link());
        (Actor alice, Actor bob) = stage.StartPair();
        Actor relay = await stage.StartRelayAsync(alice, bob);
        Flow flow = (await stage.CutAndRelayAsync(alice, bob))[0];
        TimeSpan began = stage.Simulation.Elapsed;
        await flow.SendAsync(10, Flow.Huge);

        await stage.AllShouldArriveAsync();
        relay.Dropped(DropReason.NotRelayed).Should().BePositive();
        (stage.Simulation.Elapsed - began).TotalSeconds
            .Should().BeGreaterThan((10.0 * Flow.Huge / BytesPerSecond) - 1, "the burst is a second's worth at most");
    }, seeds: 1);

    private static void AskToForward(Actor sender, Actor relay, Actor far, byte[] packet)
    {
        new NetworkPath(new AddressPair(far.Node.Address.Target), sender.HandleOf(relay).Peer.Link, far.Node.Id).SendIndirectly(packet);
    }

    private static async Task ShouldFindNoRouteAsync(Stage stage, Actor sender, Actor receiver)
    {
        stage.SetLink(sender, receiver, Stage.Cut);
        Flow flow = sender.FlowTo(receiver);
        await flow.SendAsync(3);
        await flow.SettleAsync(withinSeconds: 11);
        flow.ShouldHaveHandedBack(first: 0, count: 3, WireError.PeerSilent);
        flow.Arrived.Should().BeEmpty();
    }
}
