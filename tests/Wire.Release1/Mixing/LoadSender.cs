namespace Wire.Release1.Mixing;

/// <summary>Sends the load to one peer, a burst at a time, and checks the replies.</summary>
internal sealed class LoadSender(WireNodeHandle peer)
{
    private int _bursts;
    private int _unreliable;

    public WireNodeHandle Peer => peer;

    public void SendUnreliable() => peer.TrySendUnreliable(Load.Message(Load.UnreliableLane, _unreliable++));

    public async Task SendBurstAsync()
    {
        int first = Load.BurstLength * _bursts++;
        Task lanes = Task.WhenAll(Enumerable.Range(0, Load.Lanes).Select(lane => SendAsync(peer.Lane(lane), first)));
        SendUnreliable();
        await lanes;
        await peer.FlushAsync();
    }

    /// <summary>With no requests and no flush. The next burst is in order only if all of this one has arrived.</summary>
    public void QueueBurst()
    {
        int first = Load.BurstLength * _bursts++;
        for (int lane = 0; lane < Load.Lanes; lane++)
        {
            for (int number = first; number < first + Load.BurstLength; number++)
            {
                Check.That(peer.Lane(lane).TrySend(Load.Message(lane, number)));
            }
        }
    }

    /// <summary>Changes the carrier while messages are in flight.</summary>
    public async Task SendThroughSwitchesAsync()
    {
        await Task.WhenAll(SendBurstAsync(), peer.OpenSocketAsync());
        await SendBurstAsync();
        await Task.WhenAll(SendBurstAsync(), peer.DisconnectAsync());
        await Task.WhenAll(peer.DisconnectAsync(), peer.PingAsync());
        await SendBurstAsync();
    }

    private static async Task SendAsync(WireLane lane, int first)
    {
        List<Task> requests = [];
        for (int number = first; number < first + Load.BurstLength; number++)
        {
            byte[] payload = Load.Message(lane.Number, number);
            if (Load.IsRequest(number))
            {
                requests.Add(RequestAsync(lane, payload));
            }
            else
            {
                await lane.SendAsync(payload);
            }
        }

        await Task.WhenAll(requests);
    }

    private static async Task RequestAsync(WireLane lane, byte[] payload)
    {
        ReadOnlyMemory<byte> reply = await lane.RequestAsync(payload);
        Check.That(reply.Span.SequenceEqual(Load.ReplyTo(payload)), $"Lane {lane.Number} gets the right reply.");
    }
}
