using System.Diagnostics;
using Wire.Benchmarks.Emulation;

namespace Wire.Benchmarks.RealLinks;

/// <summary>Flows that send bulk across a link for some seconds, with a reading at the start and after each second.</summary>
internal sealed record Lap(int Seconds)
{
    private static readonly TimeSpan RequestPause = TimeSpan.FromMilliseconds(20);

    public int MessageSize { get; init; } = Flow.BulkSize;

    /// <summary>The seconds from one flow's start to the next one's.</summary>
    public int Stagger { get; init; }

    /// <summary>Whether the first flow also makes requests, one at a time.</summary>
    public bool WithRequests { get; init; }

    /// <summary>Runs the flows, and disposes of them.</summary>
    public async Task<Recording> RunAsync(EmulatedLink link, Flow[] flows, Action<Recording>? afterEachSecond = null)
    {
        var recording = new Recording();
        using CancellationTokenSource stopBulk = new(), stopRequests = new();
        LinkCounters counters = await link.CountAsync();
        var clock = Stopwatch.StartNew();
        recording.Read(clock.Elapsed, flows, counters);
        Task[] bulk = [.. flows.Select((flow, index) => Task.Run(() => SendAsync(flow, index, stopBulk.Token)))];
        Task requests = WithRequests ? RequestAsync(flows[0], clock, recording, stopRequests.Token) : Task.CompletedTask;
        try
        {
            for (int second = 1; second <= Seconds && !bulk.Any(task => task.IsFaulted); second++)
            {
                await Task.Delay(TimeSpan.FromSeconds(Math.Max(0, second - clock.Elapsed.TotalSeconds)));
                counters = await link.CountAsync();
                recording.Read(clock.Elapsed, flows, counters);
                afterEachSecond?.Invoke(recording);
            }

            // The last request may be the slowest, so it ends beside the bulk and counts.
            await stopRequests.CancelAsync();
            await requests;
            await stopBulk.CancelAsync();
            await Task.WhenAll(bulk);
            return recording;
        }
        finally
        {
            await Task.WhenAll(flows.Select(flow => flow.DisposeAsync().AsTask()));
        }
    }

    private static async Task RequestAsync(Flow flow, Stopwatch clock, Recording recording, CancellationToken stop)
    {
        while (!stop.IsCancellationRequested)
        {
            TimeSpan start = clock.Elapsed;
            await flow.RequestAsync();
            recording.AddRequest(start, clock.Elapsed);
            await Task.Delay(RequestPause, CancellationToken.None);
        }
    }

    private async Task SendAsync(Flow flow, int index, CancellationToken stop)
    {
        try
        {
            await Task.Delay(TimeSpan.FromSeconds(index * Stagger), stop);
            await flow.SendBulkAsync(MessageSize, long.MaxValue, stop);
        }
        catch (OperationCanceledException) when (stop.IsCancellationRequested)
        {
            // The lap is over.
        }
    }
}
