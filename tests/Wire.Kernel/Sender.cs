namespace Wire.Kernel;

internal sealed class Sender
{
    private const int MessagesPerSocket = 1_000;

    private readonly Run _handedBack = new("handed_back");
    private readonly List<StateChangedEventArgs> _changes = [];
    private readonly HashSet<WireError> _causes = [];
    private int _mayHaveArrivedLast = -1;
    private int _deaths;

    private Sender(WireNode node)
    {
        node.StateChanged += (_, change) => _changes.Add(change);
        node.LivenessChanged += (_, change) => _deaths += change.Current == Liveness.Dead ? 1 : 0;
        node.Undelivered += (_, message) =>
        {
            _handedBack.Add(message.Payload.Span);
            _causes.Add(message.Error.Error);
            _mayHaveArrivedLast = message.MayHaveArrived ? _handedBack.Last : _mayHaveArrivedLast;
        };
    }

    public static async Task<int> RunAsync(string listen, string[] targets, bool churn)
    {
        await using WireNode node = WireNode.Start(new WireOptions { Listen = listen, MaxOpenSockets = churn ? 2 : 256 });
        var sender = new Sender(node);
        PeerStatistics[] peers = await Task.WhenAll(targets.Select(target => Task.Run(async () => await SendAsync(await node.ConnectAsync(target), churn))));

        // Disposal raises the last events, but closes the sockets too, and those closes are no fault's doing.
        int stillOpen = node.GetPeers().Count(peer => peer.State == WireState.UsingTcp);
        await node.DisposeAsync();
        sender.Print(peers, stillOpen);
        return sender._handedBack.IsSound ? 0 : 1;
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
        Figures.Print("sockets_broken", _changes.Count(change => change is { Previous: WireState.UsingTcp, Current: WireState.UsingUdp }) - stillOpen);
        Figures.Print("udp_messages", peers.Sum(peer => peer.Udp.MessagesSent));
        Figures.Print("tcp_messages", peers.Sum(peer => peer.Tcp.MessagesSent));
        Figures.Print("retransmissions", peers.Sum(peer => peer.Retransmissions));
        Figures.Print("datagram_size", peers.Max(peer => peer.DatagramSize));
    }
}
