using Wire.Benchmarks.Emulation;

namespace Wire.Benchmarks.RealLinks;

/// <summary>The rows that run on emulated links, and their targets.</summary>
internal sealed class LinkRows(Race race, LinkRace links)
{
    private static readonly LinkProfile Clean = new(100, 50, 50);

    private static readonly Transport Wire = WireFlow.Transport("Wire", new WireOptions());
    private static readonly Transport UdpAlone = WireFlow.Transport("Wire on UDP alone", new WireOptions { MaxOpenSockets = 0 });
    private static readonly Transport LongQueue = WireFlow.Transport("Wire", new WireOptions { MaxQueuedBytes = 32 << 20 });
    private static readonly Transport Cubic = TlsFlow.Cubic;
    private static readonly Transport Bbr = TlsFlow.Bbr;

    public Dictionary<string, Func<Task>> ByName => new()
    {
        ["lossy"] = LossyAsync,
        ["deep-queue"] = DeepQueueAsync,
        ["reordering"] = () => BulkAsync("bulk", new(50, 40, 50, JitterMs: 8), UdpAlone, new Lap(8), settle: 3, timesBbr: 0.8),
        ["long-fat"] = () => BulkAsync("bulk, MaxQueuedBytes 32 MiB", new(500, 150, 150), LongQueue, new Lap(10), settle: 5, timesBbr: 2),
        ["clean"] = () => BulkAsync("bulk", Clean, Wire, new Lap(8), settle: 3, timesBbr: 0.95),
        ["first-reply"] = () => FromNothingAsync("the first reply", flow => flow.RequestAsync(), Cubic, atMost: 0.75),
        ["first-4mib"] = () => FromNothingAsync(
            "4 MiB", flow => flow.SendBulkAsync(Flow.BulkSize, (4 << 20) / Flow.BulkSize, CancellationToken.None), Bbr, atMost: 1),
        ["one-lane"] = OneLaneAsync,
        ["beside-cubic"] = BesideCubicAsync,
        ["four-flows"] = FourFlowsAsync,
        ["uplink"] = UplinkAsync,
        ["policed"] = PolicedAsync,
    };

    private static Dictionary<string, double> ReportBulk(Results<Interval> results)
    {
        results.Report("Wire's bytes that went by UDP", "%", lap => lap.UdpPercent);
        return results.Report("Bulk", "Mbit/s", lap => lap.TotalMegabits);
    }

    private static Dictionary<string, double> ReportRequests(Results<Interval> results) =>
        results.Report("A 64 B request beside it, median", "ms", lap => lap.RequestMs.Percentile(0.5));

    private static Dictionary<string, double> ReportDrops(Results<Interval> results) =>
        results.Report("Packets that the link dropped", "%", lap => lap.Link.DroppedPercent);

    private async Task BulkAsync(string title, LinkProfile profile, Transport wire, Lap lap, int settle, double timesBbr)
    {
        Results<Interval> results = await links.LapsAsync(title, profile, [wire, Cubic, Bbr], lap, settle);
        race.Compare(ReportBulk(results), wire.Name, Bbr.Name, atLeast: timesBbr);
    }

    private async Task LossyAsync()
    {
        Results<Interval> results = await links.LapsAsync(
            "bulk and requests", Clean with { LossPercent = 1 }, [Wire, Cubic, Bbr], new Lap(10) { WithRequests = true }, settle: 3);
        race.Compare(ReportBulk(results), Wire.Name, Bbr.Name, atLeast: 0.8);
        race.Compare(ReportRequests(results), Wire.Name, Bbr.Name, atMost: 1.5);
    }

    private async Task DeepQueueAsync()
    {
        Results<Interval> results = await links.LapsAsync(
            "bulk and requests", new(20, 40, 500), [Wire, Cubic, Bbr], new Lap(8) { WithRequests = true }, settle: 3);
        ReportBulk(results);
        race.Compare(ReportRequests(results), Wire.Name, Bbr.Name, atMost: 2);
    }

    private async Task FromNothingAsync(string goal, Func<Flow, Task> work, Transport reference, double atMost)
    {
        Results<double> results = await links.FromNothingAsync($"from nothing to {goal}", Clean, [Wire, Cubic, Bbr], work);
        race.Compare(results.Report("Time", "ms", time => time), Wire.Name, reference.Name, atMost: atMost);
    }

    private async Task OneLaneAsync()
    {
        var profile = new LinkProfile(200, 280, 280);
        Results<Interval> results =
            await links.LapsAsync("bulk, MaxQueuedBytes 32 MiB", profile, [LongQueue, Cubic, Bbr], new Lap(12), settle: 7);
        if (ReportBulk(results).TryGetValue(LongQueue.Name, out double megabits))
        {
            race.Judge($"{LongQueue.Name} / the link", megabits / profile.Megabits, atLeast: 0.85);
        }
    }

    private async Task BesideCubicAsync()
    {
        Results<Interval> results = await links.LapsAsync(
            "bulk beside one flow of TLS on CUBIC",
            Clean,
            [Wire, UdpAlone, Bbr],
            new Lap(15),
            settle: 5,
            (transport, link) => [.. transport.OpenOn(link), .. Cubic.OpenOn(link)]);
        results.Report("Its own bulk", "Mbit/s", lap => lap.Megabits[0]);
        results.Report("The CUBIC flow's", "Mbit/s", lap => lap.Megabits[1]);
        JudgeBothWires(
            results.Report("The smaller of the two, as a share of the link", "", lap => lap.Megabits.Min() / Clean.Megabits),
            "smaller share",
            atLeast: 0.25);
    }

    private async Task FourFlowsAsync()
    {
        Results<Interval> results = await links.LapsAsync(
            "four flows that start a second apart, 7 to 10 s after the last",
            Clean,
            [Wire, UdpAlone, Cubic, Bbr],
            new Lap(13) { Stagger = 1 },
            settle: 10,
            (transport, link) => [.. Enumerable.Range(0, 4).SelectMany(_ => transport.OpenOn(link))]);
        ReportBulk(results);
        JudgeBothWires(results.Report("Jain index", "", lap => lap.JainIndex), "Jain index", atLeast: 0.9);
    }

    private async Task UplinkAsync()
    {
        // At a 32nd of this link, a message of the usual size would take most of the lap.
        Results<Interval> results = await links.LapsAsync(
            "one sender, 16 KiB messages to each of 32 peers",
            new(20, 40, 50),
            [Wire, UdpAlone, Cubic, Bbr],
            new Lap(8) { MessageSize = 16 * 1024 },
            settle: 3,
            (transport, link) => transport.OpenOn(link, 32));
        CompareBothWires(ReportBulk(results), Cubic, atLeast: 0.8);
        results.Report("Jain index", "", lap => lap.JainIndex);
        CompareBothWires(ReportDrops(results), Bbr, atMost: 1);
    }

    private async Task PolicedAsync()
    {
        Results<Interval> results =
            await links.LapsAsync("bulk", Clean with { PolicerMegabits = 20 }, [Wire, UdpAlone, Cubic, Bbr], new Lap(8), settle: 3);
        CompareBothWires(ReportBulk(results), Bbr, atLeast: 0.8);
        JudgeBothWires(ReportDrops(results), "% dropped", atMost: 10);
    }

    private void CompareBothWires(
        Dictionary<string, double> medians, Transport reference, double atLeast = 0, double atMost = double.MaxValue)
    {
        race.Compare(medians, Wire.Name, reference.Name, atLeast, atMost);
        race.Compare(medians, UdpAlone.Name, reference.Name, atLeast, atMost);
    }

    private void JudgeBothWires(Dictionary<string, double> medians, string what, double atLeast = 0, double atMost = double.MaxValue)
    {
        foreach (string name in new[] { Wire.Name, UdpAlone.Name }.Where(medians.ContainsKey))
        {
            race.Judge($"{name}, {what}", medians[name], atLeast, atMost);
        }
    }
}
