using System.Diagnostics;

namespace Wire.Benchmarks;

/// <summary>Many handshakes at once, at either end.</summary>
internal static class Storms
{
    private const int Dialled = 5_000;
    private const int Members = 1_000;

    private static readonly WireOptions Answering = new() { InlineReceiver = message => _ = message.IsRequest && message.TryReply([]) };

    public static async Task DialsAsync(Race race)
    {
        Console.WriteLine($"\nLongest round trip with one peer, while the node makes first sends to {Dialled:N0} others");
        await using var selector = new SelectorManager(0);
        WireOptions crowd = Answering with { Selector = selector, DatagramBufferSize = 0 };
        NodeAddress[] addresses = [.. Enumerable.Range(0, Dialled).Select(_ => WireNode.Start(crowd).Address)];
        List<double> longest = [];
        for (int round = 0; round < race.Rounds; round++)
        {
            await using WireNode node = WireNode.Start(), established = WireNode.Start(Answering);
            WireNodeHandle peer = node.GetHandle(established.Address);
            await peer.RequestAsync(new byte[64]);

            Task storm = Task.Run(() => Task.WhenAll(
                addresses.Select(address => node.GetHandle(address).RequestAsync(new byte[64]).AsTask())));
            longest.Add(0);
            while (!storm.IsCompleted)
            {
                long start = Stopwatch.GetTimestamp();
                await peer.RequestAsync(new byte[64]);
                longest[^1] = Math.Max(longest[^1], Stopwatch.GetElapsedTime(start).TotalMilliseconds);
            }

            await storm;
        }

        race.Judge("longest, ms", Race.Report("longest", longest, "ms"), atMost: 100);
    }

    public static async Task RestartAsync(Race race)
    {
        Console.WriteLine($"\nA seed restarts, and its {Members:N0} members each ask it something");
        await using var selector = new SelectorManager(Members);
        WireOptions options = Answering with { Key = NodeKey.Generate() };
        WireNode seed = WireNode.Start(options);
        options.Listen = seed.Address.EndPoint.ToString();
        var member = new WireOptions { Selector = selector, DatagramBufferSize = 0 };
        WireNodeHandle[] handles = [.. Enumerable.Range(0, Members).Select(_ => WireNode.Start(member).GetHandle(seed.Address))];
        List<double> seconds = [], sockets = [];
        for (int round = 0; round <= race.Rounds; round++)
        {
            await seed.DisposeAsync();
            await Task.Delay(TimeSpan.FromSeconds(1));
            seed = WireNode.Start(options);
            long start = Stopwatch.GetTimestamp();
            int mostSockets = 0;
            Task all = Task.WhenAll(handles.Select(handle => handle.RequestAsync(new byte[64]).AsTask()));
            while (await Task.WhenAny(all, Task.Delay(5)) != all)
            {
                mostSockets = Math.Max(mostSockets, selector.OpenSockets);
            }

            await all;
            if (round > 0)
            {
                seconds.Add(Stopwatch.GetElapsedTime(start).TotalSeconds);
                sockets.Add(mostSockets);
            }
        }

        await seed.DisposeAsync();
        Race.Report("until all are answered", seconds, "s");
        race.Judge("sockets for each member", Race.Report("most sockets at once", sockets, "") / Members, atMost: 0.05);
    }
}
