using Wire.Testing.Tests.FieldFaults;
using Wire.Testing.Tests.Links;
using Xunit.Abstractions;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>Each stream has its own flow control. Virtual time makes the figures exact for a seed.</summary>
public class StreamFlowTests(ITestOutputHelper output)
{
    [Theory]
    [InlineData(20, 50, 0.01, 0)]
    [InlineData(20, 100, 0.05, 0)]
    [InlineData(50, 200, 0.01, 0)]
    [InlineData(20, 50, 0.01, 8)]
    public async Task Stream_fills_a_lossy_link_about_as_a_lane_does(double megabits, double roundTrip, double loss, int sockets)
    {
        Link link = Bulk.Link(megabits, roundTrip, queue: roundTrip) with { Loss = loss };
        var options = new WireOptions { MaxOpenSockets = sockets };
        (double lane, double stream) = (0, 0);
        await Simulation.RunAsync(1, async sim =>
        {
            sim.Network.SetLinks(link);
            var bulk = new Bulk(sim, options, messageSize: 128 * 1024);
            await sim.Seconds(3);
            lane = await bulk.MeasureAsync(3);
        });
        await Simulation.RunAsync(1, async sim =>
        {
            sim.Network.SetLinks(link);
            (WireNode alice, WireNode bob) = (sim.StartNode(options), sim.StartNode(options));
            WireListener listener = bob.Listen(Name);
            var pump = new Pump(await alice.GetHandle(bob.Address).OpenStreamAsync(Name), await listener.AcceptAsync());
            await sim.Seconds(3);
            stream = await pump.MeasureAsync(sim, 3);
            await pump.StopAsync();
            sim.Count(Fault.Loss).Should().BePositive();
        });

        output.WriteLine($"lane {lane:F1} Mbit/s, stream {stream:F1} Mbit/s");
        stream.Should().BeGreaterThan(0.9 * lane).And.BeGreaterThan(0.7 * megabits);
    }

    [Fact]
    public Task Busy_streams_share_a_link_evenly_and_a_quiet_one_is_not_queued_behind_them() =>
        PlayAsync(Bulk.Link(20, 40, 200), async scene =>
        {
            (WireStream near, WireStream far) = await scene.OpenAsync();
            List<Pump> pumps = [];
            while (pumps.Count < 4)
            {
                (WireStream from, WireStream to) = await scene.OpenAsync();
                pumps.Add(new Pump(from, to));
            }

            await scene.Seconds(1);

            double[] rates = await Task.WhenAll(pumps.Select(pump => pump.MeasureAsync(scene.Simulation, 2)));
            rates.Should().OnlyContain(rate => rate > 3.5);
            (await scene.TimeAsync(() => near.ShouldCarryAsync(far, 64))).Should().BeLessThan(0.06);
            await Task.WhenAll(pumps.Select(pump => pump.StopAsync()));
        });

    [Theory]
    [InlineData(1, false)]
    [InlineData(1, true)]
    [InlineData(300, false)]
    [InlineData(300, true)]
    public Task Unread_streams_hold_up_no_other_stream_nor_a_lane_nor_a_service(int count, bool udpIsBlocked) =>
        PlayAsync(Stage.Clear with { BlocksUdp = udpIsBlocked }, async scene =>
        {
            using ServiceRegistration served = scene.Bob.Node.ServeEcho();
            byte[] bytes = Bytes(TooMuch);
            List<(Task Writing, WireStream Far)> unread = [];
            while (unread.Count < count)
            {
                (WireStream from, WireStream to) = await scene.OpenAsync();
                unread.Add((from.WriteAsync(bytes, completeWrites: true).AsTask(), to));
            }

            await scene.ShouldWaitAsync(Task.WhenAny(unread.Select(stream => stream.Writing)));
            scene.Bob.Node.Local.Budget.Claimed.Should().BeInRange(1, Budget);

            (WireStream near, WireStream far) = await scene.OpenAsync();
            (await scene.TimeAsync(() => near.ShouldCarryAsync(far, 64))).Should().BeLessThan(0.01);
            (await scene.TimeAsync(() => near.ShouldCarryAsync(far, 1_000_000))).Should().BeLessThan(0.5);
            (await scene.TimeAsync(scene.Peer.Service("echo").ShouldEchoAsync)).Should().BeLessThan(0.02);
            Flow flow = scene.Alice.FlowTo(scene.Bob);
            await flow.SendMixedAsync();
            await scene.Stage.UntilAsync(() => flow.Arrived.Count == flow.Sent, withinSeconds: 0.5);

            await unread[^1].Far.ShouldEndAfterAsync(TooMuch);
        });

    [Fact]
    public Task Unread_streams_do_not_slow_one_that_is_read() =>
        PlayAsync(Distant, new() { ReceiveBudget = 16 << 20, MaxOpenSockets = 0 }, async scene =>
        {
            double alone = await TimeTransferAsync();
            byte[] bytes = Bytes(TooMuch);
            List<Task> writing = [];
            while (writing.Count < 30)
            {
                writing.Add((await scene.OpenAsync()).Near.WriteAsync(bytes).AsTask());
            }

            await scene.ShouldWaitAsync(Task.WhenAll(writing), seconds: 5);

            (await TimeTransferAsync()).Should().BeLessThan(1.5 * alone);

            async Task<double> TimeTransferAsync()
            {
                (WireStream near, WireStream far) = await scene.OpenAsync();
                return await scene.TimeAsync(() => near.ShouldCarryAsync(far, TooMuch));
            }
        });

    [Fact]
    public Task Small_writes_share_packets() => PlayAsync(Stage.OnlyUdp, async scene =>
    {
        (WireStream near, WireStream far) = await scene.OpenAsync();

        Array.ForEach(Bytes(10_000), near.WriteByte);

        await far.ShouldYieldAsync(10_000);
        scene.Peer.GetStatistics().PacketsSent.Should().BeLessThan(30);
    });

    [Fact]
    public Task Loss_on_one_stream_holds_up_no_other_over_udp() => PlayAsync(Distant, async scene =>
    {
        (WireStream unlucky, WireStream unluckyEnd) = await scene.OpenAsync();
        (WireStream near, WireStream far) = await scene.OpenAsync();
        await scene.Seconds(2);
        scene.Stage.Network.SetLinks(Distant with { Loss = 1 });
        Task late = unlucky.ShouldCarryAsync(unluckyEnd, 100);
        await scene.Seconds(0.005);
        scene.Stage.Network.SetLinks(Distant);

        (await scene.TimeAsync(() => near.ShouldCarryAsync(far, 100))).Should().BeLessThan(0.055);

        late.IsCompleted.Should().BeFalse("its packet was lost");
        await late;
        scene.Stage.ShouldHaveMet(Fault.Loss);
    });

    [Theory]
    [InlineData(0, 4 << 20, 200_000)]
    [InlineData(1 << 20, 1, 300)]
    [InlineData(0, 1, 300)]
    public Task Streams_and_services_work_with_the_least_memory(long budget, int queue, int size) =>
        PlayAsync(Stage.Clear with { Loss = 0.05 }, new() { ReceiveBudget = budget, MaxQueuedBytes = queue }, async scene =>
        {
            (WireStream near, WireStream far) = await scene.OpenAsync();
            Task writing = near.WriteBytesAsync(size, completeWrites: true);
            await scene.Seconds(1);
            scene.Bob.Node.Local.Budget.Claimed.Should().BeLessThanOrEqualTo(budget);
            scene.Peer.QueuedBytes.Should().BeLessThanOrEqualTo(queue);
            await Task.WhenAll(writing, far.ShouldEndAfterAsync(size));

            using ServiceRegistration served = scene.Bob.Node.ServeEcho();
            WireService echo = scene.Peer.Service("echo");
            ReadOnlyMemory<byte>[] replies = await Task.WhenAll(
                Enumerable.Range(0, 5).Select(_ => echo.RequestAsync(Bytes(size)).AsTask()));
            Assert.All(replies, reply => reply.ToArray().ShouldBeBytes(size));
        });

    [Fact]
    public Task Streams_of_many_peers_stay_within_the_budget() => PlayAsync(new WireOptions { ReceiveBudget = 1 << 20 }, async scene =>
    {
        long most = 0;
        scene.Bob.Process.TurnEnded += () => most = Math.Max(most, scene.Bob.Node.Local.Budget.Claimed);
        foreach (Actor peer in scene.Stage.StartMany(4))
        {
            for (int count = 0; count < 20; count++)
            {
                await (await peer.HandleOf(scene.Bob).OpenStreamAsync(Name)).WriteBytesAsync(60_000, completeWrites: true);
            }
        }

        await scene.Seconds(5);
        scene.Stage.Actors.Sum(peer => peer.HandleOf(scene.Bob).QueuedBytes)
            .Should().BeGreaterThan((80 * 60_000) - (1 << 20), "what does not fit stays with its sender");

        for (int count = 0; count < 80; count++)
        {
            await using WireStream far = await scene.Listener.AcceptAsync();
            await far.ShouldEndAfterAsync(60_000);
        }

        most.Should().BeInRange(100_000, 1 << 20);
        await scene.Stage.UntilAsync(() => scene.Bob.Node.Local.Budget.Claimed == 0);
    });

    /// <summary>Writes and reads as fast as a stream allows.</summary>
    private sealed class Pump
    {
        private readonly WireStream _from;
        private readonly Task _writing;
        private readonly Task _reading;
        private long _received;

        public Pump(WireStream from, WireStream to) => (_from, _writing, _reading) = (from, WriteAsync(from), ReadAsync(to));

        /// <summary>What is read in the coming seconds, in Mbit/s.</summary>
        public async Task<double> MeasureAsync(Simulation sim, double seconds)
        {
            long before = _received;
            await sim.Seconds(seconds);
            return (_received - before) * 8e-6 / seconds;
        }

        public Task StopAsync()
        {
            _from.Abort(WireAbortDirection.Write, 1);
            return Task.WhenAll(_writing.ShouldBeAbortedAsync(1), _reading.ShouldBeAbortedAsync(1));
        }

        private static async Task WriteAsync(WireStream stream)
        {
            byte[] buffer = new byte[16 * 1024];
            while (true)
            {
                await stream.WriteAsync(buffer);
            }
        }

        private async Task ReadAsync(WireStream stream)
        {
            byte[] buffer = new byte[16 * 1024];
            while (await stream.ReadAsync(buffer) is > 0 and int count)
            {
                _received += count;
            }
        }
    }
}
