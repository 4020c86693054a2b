using Wire.Benchmarks.Emulation;

namespace Wire.Benchmarks.RealLinks;

/// <summary>One TLS connection for bulk, and a second for requests, so that they wait behind it only in the link's queue.</summary>
internal sealed class TlsFlow : Flow
{
    private readonly TlsConnection _bulk;
    private readonly TlsConnection _requests;

    private TlsFlow(Host near)
    {
        _bulk = new TlsConnection(near);
        _requests = new TlsConnection(near);
        _ = ServeAsync(_bulk, echo: false);
        _ = ServeAsync(_requests, echo: true);
    }

    public static Transport Cubic { get; } = Transport("TLS on CUBIC", KernelTcp.Cubic);

    public static Transport Bbr { get; } = Transport("TLS on BBR", KernelTcp.Bbr);

    public override ValueTask DisposeAsync()
    {
        _bulk.Dispose();
        _requests.Dispose();
        return ValueTask.CompletedTask;
    }

    protected override async ValueTask SendAsync(byte[] payload, CancellationToken cancellationToken) =>
        await (await _bulk.Near).WriteAsync(payload, cancellationToken);

    protected override async Task<ReadOnlyMemory<byte>> ExchangeAsync(byte[] request)
    {
        FrameStream near = await _requests.Near;
        await near.WriteAsync(request, CancellationToken.None);
        return await near.ReadAsync();
    }

    private static Transport Transport(string name, KernelTcp tcp) =>
        new(name, tcp, (host, count) => [.. Enumerable.Range(0, count).Select(_ => new TlsFlow(host))]);

    private async Task ServeAsync(TlsConnection connection, bool echo)
    {
        try
        {
            FrameStream far = await connection.AcceptAsync();
            while (true)
            {
                ReadOnlyMemory<byte> payload = await far.ReadAsync();
                if (echo)
                {
                    await far.WriteAsync(payload, CancellationToken.None);
                }
                else
                {
                    OnBulk(payload.Span);
                }
            }
        }
        catch (Exception exception)
        {
            // Disposal ends here too, when nobody is left to hear of it.
            Fail(exception);
        }
    }
}
