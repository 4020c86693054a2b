namespace Wire.Benchmarks.Links;

/// <summary>Two nodes with default options, which send each other one-way messages by a service.</summary>
internal sealed class ServiceLink : Link
{
    private const string Name = "link";

    private readonly WireNode _near = WireNode.Start();
    private readonly WireNode _far = WireNode.Start();
    private readonly WireService _toFar;
    private readonly WireService _toNear;

    private ServiceLink()
    {
        _toFar = _near.GetHandle(_far.Address).Service(Name);
        _toNear = _far.GetHandle(_near.Address).Service(Name);
        Serve(_near, payload => AtNearEnd(payload));
        Serve(_far, OnFar);
    }

    public static Contender Contender { get; } = new("Wire, service", async () =>
    {
        var link = new ServiceLink();
        await link._toFar.Handle.PingAsync();
        return link;
    });

    public override async Task StreamAsync(byte[] payload, long count)
    {
        for (long number = 0; number < count; number++)
        {
            Number(payload, number);
            await _toFar.SendAsync(payload);
        }
    }

    public override void Send(byte[] payload) => WireLink.MustFit(_toFar.TrySend(payload));

    public override void Dispose()
    {
        _near.Dispose();
        _far.Dispose();
    }

    private static void Serve(WireNode node, Receiver receiver) => node.Serve(Name, (message, _) =>
    {
        receiver(message.Payload.Span);
        return default;
    });

    private void OnFar(ReadOnlySpan<byte> payload)
    {
        if (AtFarEnd is { } receiver)
        {
            receiver(payload);
        }
        else
        {
            WireLink.MustFit(_toNear.TrySend(payload));
        }
    }
}
