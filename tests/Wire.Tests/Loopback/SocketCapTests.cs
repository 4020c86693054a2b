using Wire.Tests.Harness;
using Wire.Tests.Platform;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class SocketCapTests : NodeTest
{
    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Twelve_nodes_with_two_sockets_each_lose_nothing_and_never_pass_the_cap(BackEnd backEnd)
    {
        Using = backEnd;
        TestNode[] nodes = [.. Enumerable.Range(0, 12).Select(_ => Start(NoBudget, options => options.MaxOpenSockets = 2))];
        byte[][] payloads = Mixed(30, largeEvery: 10);

        await Task.WhenAll(nodes.SelectMany(from => nodes.Where(to => to != from).Select(to => from.To(to).SendAllAsync(payloads))));

        // Nobody reads yet, so the large messages go on asking for sockets.
        await Eventually(() => nodes.Sum(node => node.Node.Counters.Evictions) >= nodes.Length);
        await Task.WhenAll(nodes.Select(node => ExpectFromEachAsync(node, nodes.Length - 1, payloads)));

        nodes.Max(node => node.Tap.PeakStreams).Should().Be(2);
        nodes.SelectMany(node => node.Undelivered.All).Should().BeEmpty();
    }

    [NodeTheory, InlineData(true), InlineData(false)]
    public async Task Least_recently_used_socket_is_evicted_whichever_way_the_traffic_went(bool outgoing)
    {
        ShareOneLoop();
        TestNode hub = Start(options => (options.MaxOpenSockets, options.DeadAfter) = (3, TimeSpan.FromSeconds(4)));
        TestNode[] peers = [Start(), Start(), Start(), Start()];
        foreach (TestNode peer in peers[..3])
        {
            await hub.To(peer).OpenSocketAsync();
        }

        // A socket that has had its turn is not spared for being busy, so the order alone decides.
        long openedBy = hub.Node.Loop.Now;
        while (await hub.Loop.RunAsync(() => hub.Node.Loop.Now) < openedBy + (3 * hub.Node.Local.Settings.SocketTimeSlice))
        {
            await Task.Delay(20);
        }

        foreach (TestNode peer in (TestNode[])[peers[1], peers[0], peers[2]])
        {
            await (outgoing ? hub.DeliverAsync(peer, Make(1, 100 * KiB)) : peer.DeliverAsync(hub, Make(1, 100 * KiB)));
        }

        await hub.To(peers[3]).OpenSocketAsync();

        peers.Select(peer => hub.To(peer).State)
            .Should().Equal(WireState.UsingTcp, WireState.UsingUdp, WireState.UsingTcp, WireState.UsingTcp);
        hub.Node.Counters.Evictions.Should().Be(1);
    }

    [NodeFact]
    public async Task Full_node_makes_room_for_a_caller()
    {
        (TestNode hub, TestNode first, TestNode second) = (Start(options => options.MaxOpenSockets = 1), Start(), Start());
        await first.To(hub).OpenSocketAsync();

        await second.To(hub).OpenSocketAsync();

        await first.ExpectStatesAsync(hub, WireState.UsingTcp, WireState.UsingUdpWaitingToDisconnect, WireState.UsingUdp);
        hub.Node.OpenSockets.Should().Be(1);
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Nodes_on_one_selector_share_its_cap(BackEnd backEnd)
    {
        Using = backEnd;
        TestNode outside = Start();
        SelectorManager selector = ShareOneLoop(maxOpenSockets: 2);
        TestNode[] nodes = [Start(), Start(), Start(), Start()];
        int peak = 0;
        nodes[0].Loop.TurnBegan += () => peak = Math.Max(peak, nodes.Sum(node => node.Tap.Streams.Count));
        byte[][] payloads = Mixed(30, largeEvery: 10);

        await Task.WhenAll(nodes.Select(node => node.To(outside).OpenSocketAsync()));
        selector.OpenSockets.Should().BeInRange(1, 2);
        await Task.WhenAll(
        [
            .. nodes.Select(node => node.To(outside).SendAllAsync(payloads)),
            ExpectFromEachAsync(outside, nodes.Length, payloads),
        ]);

        peak.Should().Be(2);
        nodes.Sum(node => node.Node.Counters.Evictions).Should().BeGreaterThanOrEqualTo(2);
    }

    private static async Task ExpectFromEachAsync(TestNode node, int senders, byte[][] payloads)
    {
        Dictionary<NodeId, int> next = [];
        for (int count = 0; count < senders * payloads.Length; count++)
        {
            WireMessage message = await node.ReceiveAsync();
            int index = next.GetValueOrDefault(message.From.Id);
            message.Payload.ShouldBe(payloads[index], index);
            next[message.From.Id] = index + 1;
        }

        await node.ExpectNothingAsync();
    }
}
