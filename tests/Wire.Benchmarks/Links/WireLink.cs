using Wire.Platform.Portable;

namespace Wire.Benchmarks.Links;

internal sealed class WireLink : Link
{
    private readonly WireNode _near;
    private readonly WireNode _far;
    private readonly WireNodeHandle _toFar;

    private WireLink(WireOptions options, bool inline, bool portable)
    {
        WireNode Start(InlineReceiver receiver) =>
            WireNode.Start(options with { InlineReceiver = inline ? receiver : null }, portable ? new PortablePlatform() : null);

        _near = Start(message => AtNearEnd(message.Payload));
        _far = Start(message => OnFar(message.From, message.Payload));
        _toFar = _near.GetHandle(_far.Address);
        if (!inline)
        {
            _ = ReadNearAsync();
            _ = ReadFarAsync();
        }
    }

    public static Contender Contender(
        string name, WireOptions? options = null, bool inline = true, bool portable = false) => new(name, async () =>
    {
        var link = new WireLink(options ?? new WireOptions(), inline, portable);
        await link._toFar.PingAsync();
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

    public override void Send(byte[] payload) => MustSend(_toFar, payload);

    public override void Dispose()
    {
        _near.Dispose();
        _far.Dispose();
    }

    public static void MustSend(WireNodeHandle to, ReadOnlySpan<byte> payload) => MustFit(to.TrySend(payload));

    public static void MustFit(bool wasQueued)
    {
        if (!wasQueued)
        {
            throw new InvalidOperationException("A queue with one message in it was full.");
        }
    }

    private void OnFar(WireNodeHandle from, ReadOnlySpan<byte> payload)
    {
        if (AtFarEnd is { } receiver)
        {
            receiver(payload);
        }
        else
        {
            MustSend(from, payload);
        }
    }

    private async Task ReadNearAsync()
    {
        await foreach (WireMessage message in _near.ReceiveAllAsync())
        {
            AtNearEnd(message.Payload.Span);
        }
    }

    private async Task ReadFarAsync()
    {
        await foreach (WireMessage message in _far.ReceiveAllAsync())
        {
            OnFar(message.From, message.Payload.Span);
        }
    }
}
