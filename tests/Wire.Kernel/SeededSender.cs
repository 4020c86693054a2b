using System.Diagnostics;

namespace Wire.Kernel;

/// <summary>Joins a seed, and keeps the mixed load going to one peer while its route changes.</summary>
internal sealed class SeededSender
{
    private const int MessagesPerRound = 100;

    /// <summary>So that the last route carries load too, however soon the signal comes.</summary>
    private const int RoundsAfterStop = 10;

    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(10);

    private readonly Stopwatch _sinceDial = Stopwatch.StartNew();
    private readonly List<string> _routes = [];
    private bool _wasDirect;
    private int _sent;

    public static async Task<int> RunAsync(string seed, string targetFile)
    {
        using var stop = new StopSignal();
        await using WireNode node = WireNode.Start(new WireOptions { Listen = "[::]:0", Seeds = [seed] });
        WireNodeHandle relay = (await node.JoinAsync()).Single();
        while (!File.Exists(targetFile))
        {
            await Task.Delay(Pause);
        }

        string target = (await File.ReadAllTextAsync(targetFile)).Trim();
        var sender = new SeededSender();
        node.RouteChanged += (_, change) =>
        {
            if (change.Handle != relay)
            {
                sender.OnRoute(change.Current);
            }
        };
        WireNodeHandle peer = NodeAddress.TryParse(target, out NodeAddress? address)
            ? node.GetHandle(address)
            : await node.ConnectAsync(target);
        await sender.SendAsync(peer, stop.Received);
        return 0;
    }

    /// <summary>A flush throws if any message was handed back.</summary>
    private async Task SendAsync(WireNodeHandle peer, Task stop)
    {
        await peer.SendAsync(MixedLoad.Message(_sent++));
        await peer.FlushAsync();
        Figures.Print("sent", _sent);
        Figures.Print("first_message_ms", _sinceDial.ElapsedMilliseconds);

        Task previousRound = Task.CompletedTask;
        for (int roundsLeft = RoundsAfterStop; roundsLeft > 0; roundsLeft -= stop.IsCompleted ? 1 : 0)
        {
            for (int index = 0; index < MessagesPerRound; index++)
            {
                await peer.SendAsync(MixedLoad.Message(_sent++));
            }

            // Two rounds at most are under way, so the count keeps close to what has arrived.
            await Task.WhenAll(previousRound, Task.Delay(Pause));
            previousRound = peer.FlushAsync();
            Figures.Print("sent", _sent);
        }

        await previousRound;
    }

    private void OnRoute(SourceRoute route)
    {
        if (route.IsDirect && !_wasDirect)
        {
            _wasDirect = true;
            Figures.Print("direct_ms", _sinceDial.ElapsedMilliseconds);
        }

        _routes.Add(route.EndPoint?.ToString() ?? "relay");
        Figures.Print("routes", string.Join(' ', _routes));
        Figures.Print("route", _routes[^1]);
    }
}
