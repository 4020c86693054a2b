using System.Net;
using Wire.Benchmarks.Emulation;

namespace Wire.Benchmarks.RealLinks;

/// <summary>Bulk on lane 1 and requests on lane 0, both read from the receive queue.</summary>
internal sealed class WireFlow : Flow
{
    private readonly Lazy<WireNode> _near;
    private readonly WireNode _far;
    private readonly Lazy<WireNodeHandle> _toFar;

    private WireFlow(Lazy<WireNode> near, WireNode far)
    {
        (_near, _far) = (near, far);
        _toFar = new(() =>
        {
            near.Value.Undelivered += (_, undelivered) => Fail(undelivered.Error);
            return near.Value.GetHandle(far.Address);
        });
        _ = ReadAsync();
    }

    public override PeerStatistics? Statistics => _toFar.IsValueCreated ? _toFar.Value.GetStatistics() : null;

    public static Transport Transport(string name, WireOptions options) => new(name, KernelTcp.Cubic, (host, count) =>
    {
        var near = new Lazy<WireNode>(() => Start(options, host));
        return [.. Enumerable.Range(0, count).Select(_ => new WireFlow(near, Start(options, host.Opposite)))];
    });

    public override async ValueTask DisposeAsync()
    {
        if (_near.IsValueCreated)
        {
            await _near.Value.DisposeAsync();
        }

        await _far.DisposeAsync();
    }

    protected override ValueTask SendAsync(byte[] payload, CancellationToken cancellationToken) =>
        _toFar.Value.Lane(1).SendAsync(payload, cancellationToken);

    protected override Task<ReadOnlyMemory<byte>> ExchangeAsync(byte[] request) => _toFar.Value.RequestAsync(request).AsTask();

    // Linger acts only after the measurement, where it would wait for bulk that nobody wants.
    private static WireNode Start(WireOptions options, Host host) => WireNode.Start(
        options with { Listen = new IPEndPoint(host.Private, 0).ToString(), Advertise = host.Public.ToString(), Linger = TimeSpan.Zero });

    private async Task ReadAsync()
    {
        try
        {
            await foreach (WireMessage message in _far.ReceiveAllAsync())
            {
                if (message.IsRequest)
                {
                    await message.ReplyAsync(message.Payload);
                }
                else
                {
                    OnBulk(message.Payload.Span);
                }
            }
        }
        catch (WireException exception)
        {
            Fail(exception);
        }
    }
}
