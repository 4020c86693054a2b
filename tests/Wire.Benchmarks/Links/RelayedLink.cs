namespace Wire.Benchmarks.Links;

/// <summary>Two Wire nodes on UDP alone. One has only IPv4 and the other only IPv6, so they cannot leave their relay.</summary>
internal sealed class RelayedLink : Link
{
    private const long UnlimitedBytesPerSecond = 1L << 36;

    private readonly WireNode _relay;
    private readonly WireNode _near;
    private readonly WireNode _far;
    private WireNodeHandle _toFar = null!;

    private RelayedLink(WireOptions options)
    {
        _relay = WireNode.Start(options with
        {
            Listen = "[::]:0",
            AllowRelay = true,
            RelayBytesPerSecond = UnlimitedBytesPerSecond,
            RelayBytesPerSecondPerPeer = UnlimitedBytesPerSecond,
        });

        WireNode Start(string host, InlineReceiver receiver) => WireNode.Start(options with
        {
            Listen = $"{host}:0",
            Seeds = [$"{host}:{_relay.Address.EndPoint.Port}"],
            InlineReceiver = receiver,
        });

        _near = Start("127.0.0.1", message => AtNearEnd(message.Payload));
        _far = Start("[::1]", OnFar);
    }

    public static Contender Contender(string name) => new(name, async () =>
    {
        var link = new RelayedLink(new WireOptions { MaxOpenSockets = 0 });
        await Task.WhenAll(link._near.JoinAsync(), link._far.JoinAsync());
        link._toFar = await link._near.ConnectAsync(link._far.Id);
        return link;
    });

    public override async Task StreamAsync(byte[] payload, long count)
    {
        for (long number = 0; number < count; number++)
        {
            Number(payload, number);
            await _toFar.SendAsync(payload);
        }

        await _toFar.FlushAsync();
        if (_toFar.Route.Relays.Count != 1)
        {
            throw new InvalidOperationException("The flow has left its relay.");
        }
    }

    public override void Send(byte[] payload) => WireLink.MustSend(_toFar, payload);

    public override void Dispose()
    {
        _near.Dispose();
        _far.Dispose();
        _relay.Dispose();
    }

    private void OnFar(InlineMessage message)
    {
        if (AtFarEnd is { } receiver)
        {
            receiver(message.Payload);
        }
        else
        {
            WireLink.MustSend(message.From, message.Payload);
        }
    }
}
