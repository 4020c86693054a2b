namespace Wire.Benchmarks.Links;

/// <summary>A node that times round trips with one echoing peer, and answers anybody's requests.</summary>
internal sealed class Pinger : Link
{
    private readonly WireNode _echo;
    private readonly WireNodeHandle _toEcho;

    public Pinger(WireOptions options)
    {
        _echo = WireNode.Start(options with { InlineReceiver = Echo });
        Node = WireNode.Start(options with { InlineReceiver = OnMessage });
        _toEcho = Node.GetHandle(_echo.Address);
    }

    public WireNode Node { get; }

    public static void Echo(InlineMessage message) => WireLink.MustSend(message.From, message.Payload);

    public override Task StreamAsync(byte[] payload, long count) => throw new NotSupportedException();

    public override void Send(byte[] payload) => WireLink.MustSend(_toEcho, payload);

    public override void Dispose()
    {
        Node.Dispose();
        _echo.Dispose();
    }

    private void OnMessage(InlineMessage message)
    {
        if (message.IsRequest)
        {
            message.TryReply(message.Payload);
        }
        else
        {
            AtNearEnd(message.Payload);
        }
    }
}
