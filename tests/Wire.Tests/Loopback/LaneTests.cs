using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class LaneTests : NodeTest
{
    [NodeTheory, InlineData(true), InlineData(false)]
    public async Task Eight_bytes_pass_sixty_mebibytes_on_another_lane(bool overTcp)
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxOpenSockets = overTcp ? 1 : 0);
        WireNodeHandle toBob = alice.To(bob);
        if (overTcp)
        {
            // While UDP works it takes the small message, and on a busy machine a share of the large one.
            await toBob.OpenSocketAsync();
            await bob.Loop.RunAsync(() => bob.Tap.BlocksUdp = true);
            await alice.DeliverAsync(bob, Make(0));
        }

        (byte[] large, byte[] small) = (Make(1, 60 * MiB), Make(2, 8));
        long Sent() => (overTcp ? toBob.GetStatistics().Tcp : toBob.GetStatistics().Udp).BytesSent;

        // The loop itself sends the small one, so that the large one is well under way and no more.
        bool sent = false;
        alice.Loop.TurnBegan += () => sent = sent || (Sent() > 2 * MiB && toBob.Lane(2).TrySend(small));
        await toBob.Lane(1).SendAsync(large);

        await bob.ExpectAsync(small, large);
        Sent().Should().BeGreaterThan(large.Length);
    }

    [NodeTheory, InlineData(true), InlineData(false)]
    public async Task Busy_lanes_keep_their_own_order_and_share_the_path(bool overTcp)
    {
        const int Lanes = 8;
        var arrivals = new Recording<(int Lane, int Number)>();
        ShareOneLoop();
        TestNode alice = Start(overTcp ? AllBySocket : UdpOnly);
        TestNode bob = Start(options => options.InlineReceiver =
            message => arrivals.Add((message.Lane, Payloads.Number(message.Payload.ToArray()))));
        await (overTcp ? alice.To(bob).OpenSocketAsync() : alice.To(bob).PingAsync());
        byte[][] payloads = Numbered(200, 10_000);

        await alice.Loop.WhileHeldAsync(() =>
            Task.WhenAll(Enumerable.Range(0, Lanes).Select(lane => alice.To(bob).SendAllAsync(payloads, lane))));
        await alice.To(bob).FlushAsync();

        arrivals.All.GroupBy(arrival => arrival.Lane, arrival => arrival.Number).Should().HaveCount(Lanes)
            .And.OnlyContain(numbers => numbers.SequenceEqual(Enumerable.Range(0, payloads.Length)));
        arrivals.All.TakeWhile(arrival => arrival.Number < payloads.Length - 1).CountBy(arrival => arrival.Lane).Should().HaveCount(Lanes)
            .And.OnlyContain(lane => lane.Value > payloads.Length / 2, "no lane lags far when the first one finishes");
    }

    [NodeFact]
    public async Task Full_lane_holds_up_no_other()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(NoBudget, options => options.MaxQueuedBytes = 64 * KiB);
        WireNodeHandle toBob = alice.To(bob);
        byte[][] flood = Numbered(500, KiB);
        Task flooding = toBob.SendAllAsync(flood, lane: 1);
        await Eventually(() => MessagesHeld(bob.To(alice)) == 1 + 31);

        toBob.Lane(7).TrySend(Make(1_000)).Should().BeTrue();
        await Eventually(() => MessagesHeld(bob.To(alice)) == 1 + 31 + 1);

        flooding.IsCompleted.Should().BeFalse();
        await bob.ExpectAsync([.. flood[..31], Make(1_000), .. flood[31..]]);
        static long MessagesHeld(WireNodeHandle from) =>
            from.GetStatistics().Udp.MessagesReceived + from.GetStatistics().Tcp.MessagesReceived;
    }

    [NodeFact]
    public async Task Handle_is_lane_zero_and_an_unused_lane_has_no_queue()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        WireNodeHandle toBob = alice.To(bob);

        await toBob.Lane(7).SendAsync(Make(1));

        (await bob.ReceiveAsync()).Lane.Should().Be(7);
        toBob.Peer.Outbox.Queues.ToArray().Index().Where(queue => queue.Item is not null).Select(queue => queue.Index).Should().Equal(0, 7);
        toBob.Lane(7).Should().BeSameAs(toBob.Lane(7));
        Assert.All([-1, 8], number => Assert.Throws<ArgumentOutOfRangeException>(() => toBob.Lane(number)));
    }
}
