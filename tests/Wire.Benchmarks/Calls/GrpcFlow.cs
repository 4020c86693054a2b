using System.Net;
using Google.Protobuf;
using Grpc.Core;
using Wire.Benchmarks.Emulation;
using Wire.Benchmarks.RealLinks;

namespace Wire.Benchmarks.Calls;

/// <summary>A streamed gRPC download. The server sends, so it is at the link's near end.</summary>
internal sealed class GrpcFlow(GrpcPair pair) : Flow
{
    private AsyncServerStreamingCall<Blob>? _download;
    private long _expected;

    public static Transport OverWire { get; } =
        new("gRPC over Wire", KernelTcp.Cubic, (host, _) => [new GrpcFlow(GrpcPair.OverWire(At(host.Opposite), At(host)))]);

    public static Transport OverCubic { get; } = OverTls("gRPC over TLS on CUBIC", KernelTcp.Cubic);

    public static Transport OverBbr { get; } = OverTls("gRPC over TLS on BBR", KernelTcp.Bbr);

    public override PeerStatistics? Statistics => pair.ServerStatistics;

    public override ValueTask DisposeAsync()
    {
        _download?.Dispose();
        pair.Dispose();
        return default;
    }

    /// <summary>The server sends by itself, so this only takes the next message and reports it.</summary>
    protected override async ValueTask SendAsync(byte[] payload, CancellationToken cancellationToken)
    {
        _download ??= pair.Client.Download(new Blob { Size = payload.Length }, cancellationToken: CancellationToken.None);
        IAsyncStreamReader<Blob> blobs = _download.ResponseStream;
        if (!await blobs.MoveNext(CancellationToken.None).WaitAsync(cancellationToken)
            || blobs.Current.Number != _expected++
            || blobs.Current.Body.Length != payload.Length)
        {
            throw new InvalidDataException($"Message {_expected - 1} was lost, cut or overtaken.");
        }

        OnBulk(payload);
    }

    protected override async Task<ReadOnlyMemory<byte>> ExchangeAsync(byte[] request) =>
        (await pair.Client.EchoAsync(new Blob { Body = ByteString.CopyFrom(request) })).Body.Memory;

    private static Transport OverTls(string name, KernelTcp tcp) =>
        new(name, tcp, (host, _) => [new GrpcFlow(GrpcPair.OverTls(host.Private, host.Public))]);

    private static WireOptions At(Host host) =>
        new() { Listen = new IPEndPoint(host.Private, 0).ToString(), Advertise = host.Public.ToString(), Linger = TimeSpan.Zero };
}
