namespace Wire.Testing.Tests.Links;

/// <summary>One node that sends another as much as it can, by UDP alone unless it is told otherwise.</summary>
internal sealed class Bulk
{
    private readonly Simulation _sim;

    public Bulk(Simulation sim, WireOptions options = null, int messageSize = 16 * 1024, TimeSpan timerTick = default)
    {
        _sim = sim;
        options ??= UdpAlone;
        SimulatedHost near = sim.Network.AddHost(), far = sim.Network.AddHost();
        near.TimerTick = far.TimerTick = timerTick;
        Sender = sim.StartNode(near, options);
        Receiver = sim.StartNode(far, options with { InlineReceiver = Receive });
        Handle = Sender.GetHandle(Receiver.Address);
        _ = SendAsync(new byte[messageSize]);
    }

    public static WireOptions UdpAlone => new() { MaxOpenSockets = 0 };

    public WireNode Sender { get; }

    public WireNode Receiver { get; }

    public WireNodeHandle Handle { get; }

    /// <summary>The payload that has arrived, in bytes.</summary>
    public long Received { get; private set; }

    public PeerStatistics Statistics => Handle.GetStatistics();

    /// <summary>Large messages, with both carriers to choose from.</summary>
    public static Bulk OnEitherCarrier(Simulation sim, WireOptions options = null) => new(sim, options ?? new(), messageSize: 256 * 1024);

    /// <summary>A link of this many Mbit/s, with its round trip and its queue in milliseconds.</summary>
    public static Link Link(double megabits, double roundTrip, double queue) => new()
    {
        BitsPerSecond = (long)(megabits * 1e6),
        Delay = TimeSpan.FromMilliseconds(roundTrip / 2),
        QueueBytes = (int)(megabits * queue * 125),
    };

    /// <summary>The payload that arrives in the coming seconds, in Mbit/s.</summary>
    public async Task<double> MeasureAsync(double seconds)
    {
        long before = Received;
        await _sim.Seconds(seconds);
        return (Received - before) * 8 / seconds / 1e6;
    }

    /// <summary>For each of the coming quarters of a second, 't' or 'u' for the carrier that took more.</summary>
    public async Task<string> WatchCarriersAsync(double seconds)
    {
        string carriers = "";
        while (carriers.Length < seconds * 4)
        {
            PeerStatistics before = Statistics;
            await _sim.Seconds(0.25);
            carriers += Statistics.Tcp.BytesSent - before.Tcp.BytesSent > Statistics.Udp.BytesSent - before.Udp.BytesSent ? 't' : 'u';
        }

        return carriers;
    }

    /// <summary>The median time of small requests on another lane, in milliseconds.</summary>
    public async Task<double> TimeRequestsAsync(int count)
    {
        List<double> times = [];
        while (times.Count < count)
        {
            TimeSpan start = _sim.Elapsed;
            await Handle.RequestAsync(new byte[64]);
            times.Add((_sim.Elapsed - start).TotalMilliseconds);
            await _sim.Seconds(0.02);
        }

        return times.Order().ElementAt(count / 2);
    }

    private void Receive(InlineMessage message)
    {
        Received += message.Payload.Length;
        _ = message.IsRequest && message.TryReply([]);
    }

    private async Task SendAsync(byte[] payload)
    {
        while (true)
        {
            await Handle.Lane(1).SendAsync(payload);
        }
    }
}
