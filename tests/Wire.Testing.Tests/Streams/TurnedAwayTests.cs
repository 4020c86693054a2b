using static Wire.Testing.Tests.Streams.Transfers;

namespace Wire.Testing.Tests.Streams;

/// <summary>What else a peer can send while some of its lanes find no memory.</summary>
public class TurnedAwayTests
{
    private const int Peers = 6;

    [Theory]
    [InlineData(1, 2, false)]
    [InlineData(1, 50, true)]
    [InlineData(2, 2, false)]
    [InlineData(7, 1, false)]
    public Task Message_that_has_a_reservation_gets_past_the_lanes_that_wait_for_one(int seed, int roundTrip, bool hasTcp) =>
        Simulation.RunAsync(seed, async sim =>
        {
            const int Lanes = 8;
            sim.Network.SetLinks(LinkOf(200, roundTrip) with { BlocksTcp = !hasTcp });
            WireNode hub = sim.StartNode(new WireOptions { ReceiveBudget = 12 * MiB });
            WireNodeHandle[] handles = [.. (await SaveUpAsync(sim, hub, Lanes)).Select(sender => sender.GetHandle(hub.Address))];
            Task reading = hub.ReadManyAsync(Peers * Lanes);

            await Task.WhenAll(handles.Select(handle => SendOnLanesAsync(handle, Lanes, 1, 2 * MiB)));

            // A flush throws if its sender is taken for a staller.
            await Task.WhenAny(Task.WhenAll(handles.Select(handle => handle.FlushAsync())), sim.Seconds(280)).Unwrap();
            await sim.Seconds(1);
            reading.IsCompletedSuccessfully.Should().BeTrue();
        });

    [Fact]
    public Task Reply_gets_past_lanes_that_are_turned_away() => Simulation.RunAsync(1, async sim =>
    {
        const int Lanes = 4;
        sim.Network.SetLinks(LinkOf(200, 50) with { BlocksTcp = true });
        WireNode hub = sim.StartNode(new WireOptions { ReceiveBudget = 4 * MiB });
        WireNode[] senders = await SaveUpAsync(sim, hub, Lanes);
        foreach (WireNode sender in senders)
        {
            await SendOnLanesAsync(sender.GetHandle(hub.Address), Lanes, 900, 1_020);
            await sim.Seconds(5);
        }

        WireNode last = senders[^1];
        last.GetHandle(hub.Address).Peer.Association.Outgoing.HasOutstanding.Should().BeTrue("its bytes were turned away");
        Task reply = hub.GetHandle(last.Address).RequestAsync(new byte[1]).AsTask();
        await (await last.ReceiveAsync()).ReplyAsync(new byte[40_000]);

        (await sim.SecondsForAsync(() => reply)).Should().BeLessThan(1.5);
    });

    [Fact]
    public Task Lane_that_only_meets_random_loss_keeps_its_turns() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Links.Bulk.Link(2, 40, 100) with { Loss = 0.1 });
        var bulk = new Links.Bulk(sim);
        for (int lane = 2; lane < 8; lane++)
        {
            await bulk.Handle.Lane(lane).SendAsync(new byte[8_000_000]);
        }

        double longest = 0;
        for (int count = 0; count < 500; count++)
        {
            longest = Math.Max(longest, await sim.SecondsForAsync(() => bulk.Handle.RequestAsync(new byte[64]).AsTask()));
        }

        longest.Should().BeLessThan(1);
    });

    private static Task SendOnLanesAsync(WireNodeHandle to, int lanes, int count, int size) =>
        Task.WhenAll(Enumerable.Range(0, lanes).Select(lane => to.SendManyAsync(count, size, lane)));

    /// <summary>Starts the senders. Each lane earns a large window from a quick reader, and then falls idle.</summary>
    private static async Task<WireNode[]> SaveUpAsync(Simulation sim, WireNode hub, int lanes)
    {
        WireNode[] senders = [.. Enumerable.Range(0, Peers).Select(_ => sim.StartNode())];
        foreach (WireNode sender in senders)
        {
            for (int lane = 0; lane < lanes; lane++)
            {
                await Task.WhenAll(sender.GetHandle(hub.Address).SendManyAsync(10, 10_000, lane), hub.ReadManyAsync(10));
                await sim.Seconds(0.3);
            }
        }

        return senders;
    }
}
