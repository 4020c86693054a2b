using Xunit.Abstractions;

namespace Wire.Testing.Tests;

/// <summary>Virtual time makes these figures exact for a seed, whatever the machine.</summary>
public class CongestionTests(ITestOutputHelper output)
{
    private const long BitsPerSecond = 100_000_000;
    private const double Seconds = 10;

    // The queue holds one round trip's worth.
    private static readonly Link Bottleneck =
        new() { BitsPerSecond = BitsPerSecond, Delay = TimeSpan.FromMilliseconds(25), QueueBytes = 625_000 };

    [Fact]
    public Task One_udp_flow_fills_a_long_link() => Simulation.RunAsync(1, async sim =>
    {
        double[] shares = await MeasureAsync(sim, flows: 1);

        shares[0].Should().BeInRange(0.85, 1);
    });

    [Fact]
    public Task Four_udp_flows_that_start_together_share_a_link_fairly() => Simulation.RunAsync(1, async sim =>
    {
        double[] shares = await MeasureAsync(sim, flows: 4);

        double jainIndex = shares.Sum() * shares.Sum() / (shares.Length * shares.Sum(share => share * share));
        output.WriteLine($"Jain index {jainIndex:F3}");
        jainIndex.Should().BeGreaterThanOrEqualTo(0.9);
        shares.Sum().Should().BeInRange(0.85, 1);
    });

    /// <summary>Each flow's payload as a share of the link, handshake and slow start included.</summary>
    private async Task<double[]> MeasureAsync(Simulation sim, int flows)
    {
        sim.Network.SetLinks(Bottleneck);
        var (left, right) = (sim.Network.AddHost(), sim.Network.AddHost());
        var udpOnly = new WireOptions { MaxOpenSockets = 0 };
        long[] received = new long[flows];
        for (int flow = 0; flow < flows; flow++)
        {
            var receiver = sim.StartNode(right, udpOnly);
            _ = SendAsync(sim.StartNode(left, udpOnly).GetHandle(receiver.Address));
            _ = CountAsync(receiver, flow);
        }

        await sim.Seconds(Seconds);
        double[] shares = Array.ConvertAll(received, bytes => bytes * 8 / Seconds / BitsPerSecond);
        string percentages = string.Join(", ", shares.Select(share => $"{share:P1}"));
        output.WriteLine($"Shares {percentages}; {sim.Count(Fault.QueueOverflow)} datagrams dropped");

        // A sender without congestion control would fill the link too, by flooding it.
        sim.Count(Fault.QueueOverflow).Should().BeLessThan((long)(Seconds * BitsPerSecond / 8 / 1500 * 0.03));
        return shares;

        static async Task SendAsync(WireNodeHandle handle)
        {
            for (var payload = new byte[16 * 1024]; ;)
            {
                await handle.SendAsync(payload);
            }
        }

        async Task CountAsync(WireNode receiver, int flow)
        {
            await foreach (var message in receiver.ReceiveAllAsync())
            {
                received[flow] += message.Payload.Length;
            }
        }
    }
}
