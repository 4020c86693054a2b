using System.Diagnostics;

namespace Wire.Kernel;

/// <summary>What a sender does about sockets. Left to itself, Wire may carry a short load by UDP alone.</summary>
internal enum Sockets
{
    AsNeeded,
    Churning,
    OneThatBreaks,
}

internal sealed class Sender
{
    private const int MessagesPerSocket = 1_000;

    /// <summary>Congestion control keeps the link's queue short, so only a small buffer fills.</summary>
    private const int SmallBufferBytes = 24 * 1024;

    private readonly Run _handedBack = new("handed_back");
    private readonly List<StateChangedEventArgs> _changes = [];
    private readonly HashSet<WireError> _causes = [];
    private readonly TaskCompletionSource _socketClosed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private int _mayHaveArrivedLast = -1;
    private int _deaths;

    private Sender(WireNode node)
    {
        node.StateChanged += (_, change) =>
        {
            _changes.Add(change);
            if (change.Current == WireState.UsingUdp)
            {
                _socketClosed.TrySetResult();
            }
        };
        node.LivenessChanged += (_, change) => _deaths += change.Current == Liveness.Dead ? 1 : 0;
        node.Undelivered += (_, message) =>
        {
            _handedBack.Add(message.Payload.Span);
            _causes.Add(message.Error.Error);
            _mayHaveArrivedLast = message.MayHaveArrived ? _handedBack.Last : _mayHaveArrivedLast;
        };
    }

    public static async Task<int> RunAsync(string listen, string[] targets, Sockets sockets)
    {
        bool churn = sockets == Sockets.Churning;
        await using WireNode node = WireNode.Start(new WireOptions { Listen = listen, MaxOpenSockets = churn ? 2 : 256 });
        var sender = new Sender(node);
        WireNodeHandle[] handles = await Task.WhenAll(targets.Select(target => node.ConnectAsync(target)));
        if (sockets != Sockets.AsNeeded)
        {
            // Before the load, so that it takes a socket, and so that the cap evicts before a reset can make room.
            await Task.WhenAll(handles.Select(handle => handle.OpenSocketAsync()));
        }

        PeerStatistics[] peers = await Task.WhenAll(handles.Select(handle => Task.Run(() => SendAsync(handle, churn))));
        if (sockets == Sockets.OneThatBreaks)
        {
            await sender._socketClosed.Task;
        }

        // Disposal raises the last events, but closes the sockets too, and those closes are no fault's doing.
        int stillOpen = node.GetPeers().Count(peer => peer.State == WireState.UsingTcp);
        await node.DisposeAsync();
        sender.Print(peers, stillOpen);
        return sender._handedBack.IsSound ? 0 : 1;
    }

    /// <summary>Two peers share one UDP socket, whose buffer the load to the slow one fills.</summary>
    public static async Task<int> ShareAsync(string listen, string slow, string fast)
    {
        var options = new WireOptions { Listen = listen, DatagramBufferSize = SmallBufferBytes };
        await using WireNode node = WireNode.Start(options);
        var sender = new Sender(node);
        WireNodeHandle toSlow = await node.ConnectAsync(slow), toFast = await node.ConnectAsync(fast);

        Task<PeerStatistics> load = Task.Run(() => SendAsync(toSlow, churn: false));
        await TimeMessagesAsync(toFast, until: load);
        PeerStatistics statistics = await load;
        Figures.PrintCounter("send_errors", "wire.packets.send_errors");

        await node.DisposeAsync();
        sender.Print([statistics], stillOpen: 0);
        return sender._handedBack.IsSound ? 0 : 1;
    }

    private static async Task TimeMessagesAsync(WireNodeHandle peer, Task until)
    {
        int sent = 0;
        double longestMilliseconds = 0;
        while (!until.IsCompleted && sent < MixedLoad.Count)
        {
            long began = Stopwatch.GetTimestamp();
            await peer.SendAsync(MixedLoad.Message(sent++));
            await peer.FlushAsync();
            longestMilliseconds = Math.Max(longestMilliseconds, Stopwatch.GetElapsedTime(began).TotalMilliseconds);
            await Task.WhenAny(until, Task.Delay(10));
        }

        Figures.Print("timed_messages", sent);
        Figures.Print("longest_wait_ms", (int)longestMilliseconds);
    }

    private static async Task<PeerStatistics> SendAsync(WireNodeHandle peer, bool churn)
    {
        for (int number = 0; number < MixedLoad.Count; number++)
        {
            if (churn && number % MessagesPerSocket == 0)
            {
                await peer.FlushAsync();
                await peer.OpenSocketAsync();
            }

            await peer.SendAsync(MixedLoad.Message(number));
        }

        try
        {
            await peer.FlushAsync();
        }
        catch (WireException exception) when (exception.Error == WireError.PeerRestarted)
        {
            // That flush reported what was handed back. This one waits for the rest.
            await peer.FlushAsync();
        }

        return peer.GetStatistics();
    }

    private void Print(PeerStatistics[] peers, int stillOpen)
    {
        _handedBack.Print();
        Figures.Print("causes", string.Join(',', _causes));
        Figures.Print("may_have_arrived_last", _mayHaveArrivedLast);
        Figures.Print("deaths", _deaths);
        Figures.Print("sockets_opened", _changes.Count(change => change.Current == WireState.UsingTcp));
        Figures.Print("sockets_evicted", _changes.Count(change => change.Current == WireState.UsingUdpWaitingForTcpDisconnect));
        int fallbacks = _changes.Count(change => change is { Previous: WireState.UsingTcp, Current: WireState.UsingUdp });
        Figures.Print("sockets_broken", fallbacks - stillOpen);
        Figures.Print("udp_messages", peers.Sum(peer => peer.Udp.MessagesSent));
        Figures.Print("tcp_messages", peers.Sum(peer => peer.Tcp.MessagesSent));
        Figures.Print("retransmissions", peers.Sum(peer => peer.Retransmissions));
        Figures.Print("datagram_size", peers.Max(peer => peer.DatagramSize));
    }
}
