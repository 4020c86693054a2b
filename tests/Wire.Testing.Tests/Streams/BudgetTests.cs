using static Wire.Testing.Tests.Streams.Transfers;

namespace Wire.Testing.Tests.Streams;

/// <summary>What is taken while nobody reads, who waits for whom, and what happens when memory runs out.</summary>
public class BudgetTests
{
    [Theory]
    [InlineData(1, 1_000_000, false)]
    [InlineData(1_000, 1_000, false)]
    [InlineData(1_000, 1_000, true)]
    [InlineData(50_000, 20, false)]
    [InlineData(30, MiB, false)]
    [InlineData(1, 64 * MiB, false)]
    public Task Flush_ends_before_anything_is_read(int count, int size, bool isVersion1) => Simulation.RunAsync(1, async sim =>
    {
        WireNode alice = sim.StartNode(new WireOptions { IsVersion1 = isVersion1 }), bob = sim.StartNode();
        WireNodeHandle toBob = alice.GetHandle(bob.Address);

        double seconds = await sim.SecondsForAsync(async () =>
        {
            await toBob.SendManyAsync(count, size);
            await toBob.FlushAsync();
        });

        seconds.Should().BeLessThan(1);
        await bob.ReadManyAsync(count);
    });

    [Theory]
    [InlineData(1, 200_000, 1)]
    [InlineData(200, 1_000, 1)]
    [InlineData(20, 100_000, 8)]
    public Task Sender_can_leave_before_anything_is_read(int count, int size, int lanes) => Simulation.RunAsync(1, async sim =>
    {
        WireNode alice = sim.StartNode(), bob = sim.StartNode();
        await Task.WhenAll(Enumerable.Range(0, lanes).Select(lane => alice.GetHandle(bob.Address).SendManyAsync(count, size, lane)));

        (await sim.SecondsForAsync(() => alice.DisposeAsync().AsTask())).Should().BeLessThan(1);

        await bob.ReadManyAsync(count * lanes);
    });

    [Theory]
    [InlineData(1, 32 * MiB, 40_000)]
    [InlineData(1, 64 * MiB, 32 * MiB)]
    [InlineData(6, 32 * MiB, 8 * MiB)]
    public Task Replies_that_crawl_hold_up_no_other_peers_reply(int crawlers, int slowSize, int quickSize) =>
        Simulation.RunAsync(1, async sim =>
        {
            WireNode client = sim.StartNode();
            Task[] crawling = [.. Enumerable.Range(0, crawlers).Select(_ => AskAsync(sim, client, slowSize, LinkOf(4, 20)))];
            await sim.Seconds(5);

            (await sim.SecondsForAsync(() => AskAsync(sim, client, quickSize, new Link()))).Should().BeLessThan(0.5);

            crawling.Should().NotContain(task => task.IsCompleted);
        });

    [Fact]
    public Task Messages_that_crawl_hold_up_no_other_peers_message() => Simulation.RunAsync(1, async sim =>
    {
        WireNode hub = sim.StartNode(new WireOptions { ReceiveBudget = 32 * MiB });
        for (int count = 0; count < 10; count++)
        {
            WireNode crawler = sim.StartNode();
            sim.Network.SetLink(sim.HostOf(crawler), sim.HostOf(hub), LinkOf(1, 20));
            await crawler.GetHandle(hub.Address).SendManyAsync(1, 8 * MiB);
        }

        await sim.Seconds(5);
        await sim.StartNode().GetHandle(hub.Address).SendManyAsync(1, MiB);

        (await sim.SecondsForAsync(() => hub.ReadManyAsync(1))).Should().BeLessThan(0.5);
    });

    [Fact]
    public Task Backlog_of_one_peer_is_read_in_turns_with_other_peers_messages() => Simulation.RunAsync(1, async sim =>
    {
        WireNode hub = sim.StartNode(), loud = sim.StartNode(), quiet = sim.StartNode();
        await loud.GetHandle(hub.Address).SendManyAsync(2_000, KiB, lane: 1);
        await loud.GetHandle(hub.Address).FlushAsync();
        foreach (WireNode sender in new[] { loud, quiet })
        {
            await sender.GetHandle(hub.Address).SendManyAsync(1, 8);
            await sender.GetHandle(hub.Address).FlushAsync();
        }

        WireMessage[] read = await hub.ReceiveAllAsync().Take(2_002).ToArrayAsync();

        Array.FindIndex(read, message => message.From.Id == quiet.Id).Should().BeInRange(1, 64);
        read.Where(message => message.Lane == 1).Select(message => BitConverter.ToInt32(message.Payload.Span))
            .Should().Equal(Enumerable.Range(0, 2_000));
        (read[^1].From.Id, read[^1].Lane).Should().Be((loud.Id, 0), "one peer's messages keep the order of their arrival");
    });

    [Fact]
    public Task Slow_reader_keeps_its_sender_a_few_megabytes_ahead() => Simulation.RunAsync(1, async sim =>
    {
        WireNode alice = sim.StartNode(), bob = sim.StartNode();
        _ = alice.GetHandle(bob.Address).SendManyAsync(int.MaxValue, 16 * KiB);

        for (int count = 0; count < 500; count++)
        {
            await bob.ReceiveAsync();
            await sim.Seconds(0.01);
            bob.Local.Budget.Used().Should().BeLessThan(5 * MiB);
        }

        bob.Local.Budget.Used().Should().BeGreaterThan(MiB);
    });

    /// <summary>Each sender earns a large window while the reader is quick. Then all use it at once, and nobody reads.</summary>
    [Theory]
    [InlineData(false, false, 10_000)]
    [InlineData(false, true, 300_000)]
    [InlineData(true, false, 10_000)]
    [InlineData(true, true, 300_000)]
    public Task Credit_that_was_saved_up_cannot_overfill_the_budget_and_loses_nothing(bool byTcp, bool isVersion1, int size) =>
        Simulation.RunAsync(1, async sim =>
        {
            const int Budget = 4 * MiB, Peers = 12;
            int count = 900_000 / size;
            sim.Network.SetLinks(LinkOf(1_000, 1) with { BlocksUdp = byTcp, BlocksTcp = !byTcp });
            WireNode hub = sim.StartNode(new WireOptions { ReceiveBudget = Budget });
            var options = new WireOptions { IsVersion1 = isVersion1 };
            WireNode[] senders = [.. Enumerable.Range(0, Peers).Select(_ => sim.StartNode(options))];
            WireNodeHandle[] handles = [.. senders.Select(sender => sender.GetHandle(hub.Address))];
            long mostUsed = 0;
            sim.ProcessOf(hub).TurnEnded += () => mostUsed = Math.Max(mostUsed, hub.Local.Budget.Used());
            foreach (WireNodeHandle handle in handles)
            {
                await Task.WhenAll(handle.SendManyAsync(count, size), hub.ReadManyAsync(count));
                await sim.Seconds(0.1);
            }

            await Task.WhenAll(handles.Select(handle => handle.SendManyAsync(count, size)));
            await sim.Seconds(30);
            long sentBefore = handles.Sum(handle => handle.GetStatistics().PacketsSent);
            await sim.Seconds(10);

            handles[^1].Peer.Association.Outgoing.HasOutstanding.Should().BeTrue("its bytes were turned away");
            handles.Should().OnlyContain(handle => handle.Liveness == Liveness.Alive);
            (handles.Sum(handle => handle.GetStatistics().PacketsSent) - sentBefore).Should().BeLessThan(Peers * 10 * 20);
            (await sim.SecondsForAsync(() => AskAsync(sim, hub, 400_000, new Link()))).Should().BeLessThan(0.5);
            (await sim.SecondsForAsync(() => AskAsync(hub, senders[^1], 400_000))).Should().BeLessThan(5);
            (await sim.SecondsForAsync(() => hub.ReadManyAsync(Peers * count))).Should().BeLessThan(5);
            mostUsed.Should().BeInRange(Budget / 2, Budget);
        });

    [Theory]
    [InlineData(0)]
    [InlineData(MiB)]
    [InlineData(8 * MiB)]
    public Task Half_received_messages_that_outgrow_the_budget_together_all_arrive(int budget) => Simulation.RunAsync(1, async sim =>
    {
        const int Peers = 6, Lanes = 3, Size = MiB;
        sim.Network.SetLinks(LinkOf(200, 4) with { Loss = 0.01, Reordering = 0.05 });
        WireNode hub = sim.StartNode(new WireOptions { ReceiveBudget = budget });
        long mostUsed = 0;
        sim.ProcessOf(hub).TurnEnded += () => mostUsed = Math.Max(mostUsed, hub.Local.Budget.Used());
        for (int peer = 0; peer < Peers; peer++)
        {
            WireNodeHandle toHub = sim.StartNode(new WireOptions { MaxOpenSockets = peer % 2 }).GetHandle(hub.Address);
            await Task.WhenAll(Enumerable.Range(0, Lanes).Select(lane => toHub.SendManyAsync(2, Size, lane)));
        }

        await hub.ReadManyAsync(Peers * Lanes * 2);

        mostUsed.Should().BeLessThanOrEqualTo(budget + (budget < 4 * Size ? Size : 0));
    });

    [Fact]
    public Task Messages_to_itself_that_found_no_memory_arrive_once_there_is_some() => Simulation.RunAsync(1, async sim =>
    {
        WireNode node = sim.StartNode(new WireOptions { ReceiveBudget = 4 * MiB });
        await Task.WhenAll(node.Self.SendManyAsync(100, 10_000), node.ReadManyAsync(100));
        await sim.Seconds(1);
        for (int peer = 0; peer < 8; peer++)
        {
            await sim.StartNode().GetHandle(node.Address).SendManyAsync(100, 10_000);
            await sim.Seconds(0.5);
        }

        await node.Self.SendManyAsync(100, 10_000);
        await sim.Seconds(1);

        node.Local.Budget.Held.Should().Be(node.Local.Budget.PoolForLanes);
        await node.ReadManyAsync(900);
    });

    [Fact]
    public Task Flush_to_itself_ends_unread_once_a_peer_has_given_up_its_memory() => Simulation.RunAsync(1, async sim =>
    {
        WireNode node = sim.StartNode(new WireOptions { ReceiveBudget = 4 * MiB }), crawler = sim.StartNode();
        sim.Network.SetLink(sim.HostOf(crawler), sim.HostOf(node), LinkOf(1, 20));
        await crawler.GetHandle(node.Address).SendManyAsync(1, 1_900_000);
        await sim.Seconds(5);
        await node.Self.SendManyAsync(70, 10_000);
        Task flush = node.Self.FlushAsync();
        await sim.Seconds(1);
        flush.IsCompleted.Should().BeFalse();

        await crawler.DisposeAsync();
        await sim.Seconds(15);

        flush.IsCompletedSuccessfully.Should().BeTrue();
    });

    /// <summary>Starts a server across a link, and asks it for a reply of that size.</summary>
    private static Task AskAsync(Simulation sim, WireNode client, int size, Link link)
    {
        WireNode server = sim.StartNode();
        sim.Network.SetLink(sim.HostOf(client), sim.HostOf(server), link);
        return AskAsync(client, server, size);
    }

    private static async Task AskAsync(WireNode client, WireNode server, int size)
    {
        Task<ReadOnlyMemory<byte>> reply = client.GetHandle(server.Address).RequestAsync(new byte[1]).AsTask();
        await (await server.ReceiveAsync()).ReplyAsync(new byte[size]);
        (await reply).Length.Should().Be(size);
    }
}
