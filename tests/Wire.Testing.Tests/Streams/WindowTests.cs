using Xunit.Abstractions;
using static Wire.Testing.Tests.Streams.Transfers;

namespace Wire.Testing.Tests.Streams;

/// <summary>Credit follows the path, whatever other peers were given before.</summary>
public class WindowTests(ITestOutputHelper output)
{
    [Theory]
    [InlineData(48, 8, 1, false)]
    [InlineData(100, 2, 1, true)]
    [InlineData(16, 8, 4, false)]
    public Task Peers_that_send_in_turn_all_take_the_same_time(int peers, int mebibytes, int lanes, bool isVersion1) =>
        Simulation.RunAsync(1, async sim =>
        {
            sim.Network.SetLinks(new Link { Delay = TimeSpan.FromMilliseconds(25) });
            WireNode hub = sim.StartNode();
            List<double> seconds = [];
            while (seconds.Count < peers)
            {
                WireNodeHandle toHub = sim.StartNode(new WireOptions { IsVersion1 = isVersion1 }).GetHandle(hub.Address);
                toHub.KeepAlive = true;
                seconds.Add(await sim.SecondsForAsync(() => Task.WhenAll(
                [
                    .. Enumerable.Range(0, lanes).Select(lane => toHub.SendManyAsync(mebibytes * 4 / lanes, 256 * KiB, lane)),
                    hub.ReadManyAsync(mebibytes * 4),
                ])));
            }

            output.WriteLine($"From {seconds.Min():F3} s to {seconds.Max():F3} s");
            seconds.Max().Should().BeLessThan(Math.Min(1, seconds.Min() * 1.15));
            await sim.Seconds(0.2);
            (hub.Local.Budget.Claimed, hub.Local.Budget.Used()).Should().Be((0L, 0L), "idle peers are charged nothing");
        });

    [Theory]
    [InlineData(200, 280, 0, 256 * KiB)]
    [InlineData(200, 280, 1, 256 * KiB)]
    [InlineData(200, 280, 1, 16 * MiB)]
    [InlineData(500, 150, 1, 256 * KiB)]
    public Task One_lane_fills_a_long_fast_link(int megabits, int roundTrip, int sockets, int size) => Simulation.RunAsync(1, async sim =>
    {
        sim.Network.SetLinks(LinkOf(megabits, roundTrip));
        var options = new WireOptions { MaxQueuedBytes = 64 * MiB, MaxOpenSockets = sockets, SocketBufferSize = 32 * MiB };
        WireNode alice = sim.StartNode(options), bob = sim.StartNode(options);
        _ = alice.GetHandle(bob.Address).SendManyAsync(int.MaxValue, size);
        _ = bob.ReadManyAsync(int.MaxValue);

        await sim.Seconds(roundTrip * 0.02);
        long before = Arrived();
        await sim.Seconds(2);

        double share = (Arrived() - before) * 8 / 2e6 / megabits;
        output.WriteLine($"{share:P1} of the link");
        share.Should().BeInRange(0.85, 1);

        long Arrived()
        {
            PeerStatistics statistics = bob.GetHandle(alice.Address).GetStatistics();
            return statistics.Udp.BytesReceived + statistics.Tcp.BytesReceived;
        }
    });

    [Fact]
    public Task Peer_that_sends_little_claims_nothing() => Simulation.RunAsync(1, async sim =>
    {
        WireNode alice = sim.StartNode(), bob = sim.StartNode();

        await Task.WhenAll(alice.GetHandle(bob.Address).SendManyAsync(3, 64), bob.ReadManyAsync(3));
        await alice.GetHandle(bob.Address).FlushAsync();
        bob.Local.Budget.Claimed.Should().Be(0);
    });
}
