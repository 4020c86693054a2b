using Xunit.Abstractions;

namespace Wire.Testing.Tests.Links;

/// <summary>The UDP carrier on links like the internet's. Virtual time makes the figures exact for a seed.</summary>
public class RealLinkTests(ITestOutputHelper output)
{
    [Theory]
    [InlineData(100, 50, 50, 0, 0.9)]
    [InlineData(100, 50, 50, 0.01, 0.85)]
    [InlineData(20, 100, 100, 0.05, 0.75)]
    [InlineData(50, 50, 5, 0, 0.8)]
    [InlineData(2, 200, 200, 0.01, 0.8)]
    [InlineData(100, 2, 10, 0.01, 0.85)]
    public Task Link_is_filled_whatever_its_random_loss(double megabits, double roundTrip, double queue, double loss, double share) =>
        Simulation.RunAsync(1, async sim =>
        {
            sim.Network.SetLinks(Bulk.Link(megabits, roundTrip, queue) with { Loss = loss });
            var bulk = new Bulk(sim);
            await sim.Seconds(2);

            Report("share", await bulk.MeasureAsync(8) / megabits).Should().BeGreaterThan(share);

            // One round in eight probes with a quarter more, which a queue of a few milliseconds cannot hold.
            Report("dropped by the queue", Dropped(sim, bulk)).Should().BeLessThan(queue < roundTrip / 4 ? 0.25 / 8 : 0.005);
        });

    [Theory]
    [InlineData(20, 40, 500, 0)]
    [InlineData(100, 50, 50, 0.01)]
    public Task Request_beside_bulk_waits_in_no_long_queue(double megabits, double roundTrip, double queue, double loss) =>
        Simulation.RunAsync(1, async sim =>
        {
            sim.Network.SetLinks(Bulk.Link(megabits, roundTrip, queue) with { Loss = loss });
            var bulk = new Bulk(sim);
            await sim.Seconds(2);

            Report("round trips", await bulk.TimeRequestsAsync(60) / roundTrip).Should().BeLessThan(1.4);
        });

    [Fact]
    public Task Start_up_does_not_overflow_a_queue_of_one_round_trip() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(100, 50, 50));
        var bulk = new Bulk(sim);

        Report("Mbit/s", await bulk.MeasureAsync(2)).Should().BeGreaterThan(65);
        Report("dropped", sim.Count(Fault.QueueOverflow)).Should().BeLessThan(100);
    });

    [Fact]
    public Task First_megabytes_leave_no_link_idle_for_a_change_of_carrier() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(100, 50, 50));
        Bulk bulk = Bulk.OnEitherCarrier(sim);
        while (bulk.Received < 4 * 1024 * 1024)
        {
            await sim.Seconds(0.001);
        }

        Report("ms", sim.Elapsed.TotalMilliseconds).Should().BeLessThan(700);
    });

    [Theory]
    [InlineData(50, 40, 8)]
    [InlineData(100, 20, 10)]
    public Task Jitter_that_reorders_is_not_taken_for_loss(double megabits, double roundTrip, double jitter) =>
        Simulation.RunAsync(1, async sim =>
        {
            sim.Network.SetLinks(Bulk.Link(megabits, roundTrip, 50) with { ReorderingJitter = TimeSpan.FromMilliseconds(jitter) });
            var bulk = new Bulk(sim);
            await sim.Seconds(2);

            Report("share", await bulk.MeasureAsync(5) / megabits).Should().BeGreaterThan(0.85);
            sim.Count(Fault.Reordering).Should().BeGreaterThan(1_000);
            Report("sent again", (double)bulk.Statistics.Retransmissions / bulk.Statistics.PacketsSent).Should().BeLessThan(0.01);
        });

    [Theory]
    [InlineData(10, 50, 100_000)]
    [InlineData(2, 30, 15_000)]
    [InlineData(20, 80, 1_000_000)]
    public Task Sender_backs_off_from_a_policer(double megabits, double roundTrip, int burst) => Simulation.RunAsync(1, async sim =>
    {
        Link link = Bulk.Link(100, roundTrip, 50);
        sim.Network.SetLinks(link with { PolicedBitsPerSecond = (long)(megabits * 1e6), PolicerBurstBytes = burst });
        var bulk = new Bulk(sim);
        await sim.Seconds(4);
        (long policed, long sent) = (sim.Count(Fault.Policing), bulk.Statistics.PacketsSent);

        Report("share", await bulk.MeasureAsync(10) / megabits).Should().BeGreaterThan(0.8);
        Report("policed", (double)(sim.Count(Fault.Policing) - policed) / (bulk.Statistics.PacketsSent - sent))
            .Should().BeInRange(0.0001, 0.1);
    });

    [Theory]
    [InlineData(1, 100, 50, 50)]
    [InlineData(2, 100, 50, 50)]
    [InlineData(3, 100, 50, 50)]
    [InlineData(1, 50, 20, 10)]
    [InlineData(2, 50, 20, 10)]
    public Task Flows_that_start_a_second_apart_share_a_link_evenly(int seed, double megabits, double roundTrip, double queue) =>
        ShareEvenlyAsync(seed, megabits, roundTrip, queue, bySeconds: 10);

    /// <summary>A late flow takes the queue for part of the path, until all have drained it together.</summary>
    [Theory]
    [InlineData(1, 20, 40, 500)]
    [InlineData(2, 20, 40, 500)]
    [InlineData(1, 20, 100, 200)]
    public Task Flows_share_a_deep_queue_evenly_in_the_end(int seed, double megabits, double roundTrip, double queue) =>
        ShareEvenlyAsync(seed, megabits, roundTrip, queue, bySeconds: 40);

    private Task ShareEvenlyAsync(int seed, double megabits, double roundTrip, double queue, int bySeconds) =>
        Simulation.RunAsync(seed, async sim =>
        {
            sim.Network.SetLinks((from, to) => Shared(Bulk.Link(megabits, roundTrip, queue), from, to));
            List<Bulk> flows = [];
            while (flows.Count < 4)
            {
                flows.Add(new Bulk(sim));
                await sim.Seconds(1);
            }

            await sim.Seconds((bySeconds * 0.8) - 4);
            double[] rates = await Task.WhenAll(flows.Select(flow => flow.MeasureAsync(bySeconds * 0.2)));

            output.WriteLine(string.Join(", ", rates.Select(rate => $"{rate:F1}")));
            Report("Jain index", rates.Sum() * rates.Sum() / (4 * rates.Sum(rate => rate * rate))).Should().BeGreaterThan(0.9);
            Report("share", rates.Sum() / megabits).Should().BeGreaterThan(0.85);
        });

    [Fact]
    public Task Many_peers_behind_one_uplink_do_not_collapse_it() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks((from, to) => Shared(Bulk.Link(20, 40, 50), from, to));
        WireOptions options = Bulk.UdpAlone with { MaxQueuedBytes = 100_000 };
        Bulk[] flows = [.. Enumerable.Range(0, 50).Select(_ => new Bulk(sim, options, messageSize: 2_000))];
        await sim.Seconds(3);
        (long dropped, long sent) = (sim.Count(Fault.QueueOverflow), flows.Sum(flow => flow.Statistics.PacketsSent));

        double[] rates = await Task.WhenAll(flows.Select(flow => flow.MeasureAsync(10)));

        Report("share", rates.Sum() / 20).Should().BeGreaterThan(0.85);
        Report("slowest / mean", rates.Min() / rates.Average()).Should().BeGreaterThan(0.3);
        sent = flows.Sum(flow => flow.Statistics.PacketsSent) - sent;
        Report("dropped", (double)(sim.Count(Fault.QueueOverflow) - dropped) / sent).Should().BeLessThan(0.15);
    });

    [Theory]
    [InlineData(100, 10)]
    [InlineData(10, 100)]
    public Task Sender_follows_a_change_of_bandwidth(double before, double after) => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(before, 40, 50));
        var bulk = new Bulk(sim);
        await sim.Seconds(3);

        sim.Network.SetLinks(Bulk.Link(after, 40, 50));
        await sim.Seconds(before > after ? 7 : 4);
        long dropped = sim.Count(Fault.QueueOverflow);

        Report("share", await bulk.MeasureAsync(2) / after).Should().BeGreaterThan(0.85);
        Report("dropped", sim.Count(Fault.QueueOverflow) - dropped).Should().BeLessThan(20);
    });

    [Theory]
    [InlineData(0.15, 10)]
    [InlineData(0.3, 3)]
    [InlineData(0.5, 2)]
    public Task Link_is_filled_again_soon_after_a_spell_of_heavy_loss(double loss, double seconds) => Simulation.RunAsync(1, async sim =>
    {
        Link clean = Bulk.Link(20, 50, 50);
        sim.Network.SetLinks(clean);
        var bulk = new Bulk(sim);
        await sim.Seconds(3);
        sim.Network.SetLinks(clean with { Loss = loss });
        Report("share in the spell", await bulk.MeasureAsync(seconds) / 20).Should().BeLessThan(0.5);

        sim.Network.SetLinks(clean);
        await sim.Seconds(2);

        Report("share", await bulk.MeasureAsync(2) / 20).Should().BeGreaterThan(0.75);
    });

    [Theory]
    [InlineData(10, 100, 0)]
    [InlineData(40, 60, 0.01)]
    public Task Sender_fills_a_path_that_has_become_longer(double before, double after, double loss) => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(20, before, 100) with { Loss = loss });
        var bulk = new Bulk(sim);
        await sim.Seconds(3);

        sim.Network.SetLinks(Bulk.Link(20, after, 100) with { Loss = loss });
        await sim.Seconds(4);

        Report("share", await bulk.MeasureAsync(3) / 20).Should().BeGreaterThan(0.75);
    });

    [Theory]
    [InlineData(100, 4, 0.02)]
    [InlineData(5_000, 4, 0.02)]
    [InlineData(1_000, 0, 0.2)]
    public Task Losses_of_a_light_sender_do_not_slow_its_later_bulk(int size, double jitter, double loss) =>
        Simulation.RunAsync(1, async sim =>
        {
            Link clean = Bulk.Link(20, 50, 50);
            sim.Network.SetLinks(clean with { Jitter = TimeSpan.FromMilliseconds(jitter), Loss = loss });
            WireNode receiver = sim.StartNode(new() { InlineReceiver = _ => { } });
            WireNodeHandle handle = sim.StartNode(Bulk.UdpAlone).GetHandle(receiver.Address);
            await handle.SendAsync(new byte[8_000]);
            for (int count = 0; count < 300; count++)
            {
                await handle.SendAsync(new byte[size]);
                await sim.Seconds(0.06);
                if (count == 280)
                {
                    sim.Network.SetLinks(clean);
                }
            }

            handle.GetStatistics().PacketsLost.Should().BePositive();
            TimeSpan start = sim.Elapsed;
            await handle.SendAsync(new byte[2_000_000]);
            await handle.FlushAsync();

            Report("seconds", (sim.Elapsed - start).TotalSeconds).Should().BeLessThan(1.5);
        });

    [Fact]
    public Task One_batch_of_round_trips_that_are_too_short_does_not_pass_for_a_queue() => Simulation.RunAsync(1, async sim =>
    {
        Link link = Bulk.Link(50, 50, 50) with { Loss = 0.01 };
        sim.Network.SetLinks(link);
        var bulk = new Bulk(sim);
        await sim.Seconds(3);

        // To the sender, this is as if it had read its socket 20 ms after the clock.
        sim.Network.SetLinks(link with { Delay = TimeSpan.FromMilliseconds(5) });
        await sim.Seconds(0.02);
        sim.Network.SetLinks(link);

        Report("share", await bulk.MeasureAsync(2) / 50).Should().BeGreaterThan(0.85);
    });

    [Theory]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(true, true)]
    public Task Lone_messages_go_once_though_timers_are_coarse(bool atSender, bool atReceiver) => Simulation.RunAsync(1, async sim =>
    {
        TimeSpan tick = TimeSpan.FromMilliseconds(15.6);
        SimulatedHost near = sim.Network.AddHost(), far = sim.Network.AddHost();
        (near.TimerTick, far.TimerTick) = (atSender ? tick : default, atReceiver ? tick : default);
        WireNodeHandle handle = sim.StartNode(near).GetHandle(sim.StartNode(far, new() { InlineReceiver = _ => { } }).Address);

        for (int count = 0; count < 300; count++)
        {
            await handle.SendAsync(new byte[64]);
            await sim.Seconds(0.05 + (sim.Random.NextDouble() / 20));
        }

        handle.GetStatistics().Retransmissions.Should().Be(0);
    });

    [Fact]
    public Task Link_is_filled_though_timers_are_coarse() => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(Bulk.Link(50, 40, 50));
        var bulk = new Bulk(sim, timerTick: TimeSpan.FromMilliseconds(15.6));
        await sim.Seconds(2);

        Report("share", await bulk.MeasureAsync(5) / 50).Should().BeGreaterThan(0.85);
    });

    /// <summary>Each sender's address is below its receiver's, so all senders share one queue.</summary>
    private static Link Shared(Link link, SimulatedHost from, SimulatedHost to) =>
        link with { Bottleneck = from.Address.GetAddressBytes()[^1] < to.Address.GetAddressBytes()[^1] ? "up" : "down" };

    private static double Dropped(Simulation sim, params Bulk[] flows) =>
        (double)sim.Count(Fault.QueueOverflow) / flows.Sum(flow => flow.Statistics.PacketsSent);

    private double Report(string what, double value)
    {
        output.WriteLine($"{what}: {value:0.###}");
        return value;
    }
}
