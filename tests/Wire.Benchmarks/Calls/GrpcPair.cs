using System.Net;
using Google.Protobuf;
using Grpc.Core;
using Grpc.Net.Client;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Wire.Benchmarks.Links;

namespace Wire.Benchmarks.Calls;

/// <summary>A gRPC server and a channel to it, with default settings, in this process.</summary>
internal sealed class GrpcPair(WebApplication server, GrpcChannel channel, params WireNode[] nodes) : IDisposable
{
    public Bench.BenchClient Client { get; } = new(channel);

    /// <summary>Held, so that the caller's node knows the server by its id.</summary>
    public WireNodeHandle? Known { get; init; }

    /// <summary>The server's view of its caller, if they use Wire and have met.</summary>
    public PeerStatistics? ServerStatistics => nodes is [_, var far] && far.GetPeers() is [var caller] ? caller.GetStatistics() : null;

    public static GrpcPair OverWire(WireOptions? nearOptions = null, WireOptions? farOptions = null)
    {
        WireNode near = WireNode.Start(nearOptions), far = WireNode.Start(farOptions);
        WireNodeHandle known = near.GetHandle(far.Address);
        WebApplication server = Serve(builder => builder.WebHost.UseWireOnly().ConfigureServices(services => services.AddSingleton(far)));
        return new(server, Connect($"http://{far.Id}.wire", near.CreateHttpHandler()), near, far) { Known = known };
    }

    public static GrpcPair OverTls(IPAddress listen, IPAddress dial)
    {
        WebApplication server = Serve(builder =>
            builder.WebHost.UseKestrel(kestrel => kestrel.Listen(listen, 0, endpoint => endpoint.UseHttps(TlsLink.Certificate))));

        // The window that Wire's handler has.
        var handler = new SocketsHttpHandler { UseProxy = false, InitialHttp2StreamWindowSize = 1024 * 1024 };
        handler.SslOptions.RemoteCertificateValidationCallback = (_, shown, _, _) => TlsLink.Certificate.Equals(shown);
        return new(server, Connect($"https://{dial}:{new Uri(server.Urls.Single()).Port}", handler));
    }

    public void Dispose()
    {
        channel.Dispose();
        ((IDisposable)server).Dispose();
        Array.ForEach(nodes, node => node.Dispose());
    }

    private static GrpcChannel Connect(string url, HttpMessageHandler handler) =>
        GrpcChannel.ForAddress(url, new GrpcChannelOptions { HttpHandler = handler, DisposeHttpClient = true });

    private static WebApplication Serve(Action<WebApplicationBuilder> listen)
    {
        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        listen(builder);
        builder.Services.AddRouting().AddSingleton<Service>().AddGrpc();
        WebApplication server = builder.Build();
        server.MapGrpcService<Service>();
        server.Start();
        return server;
    }

    private sealed class Service : Bench.BenchBase
    {
        public override Task<Blob> Echo(Blob request, ServerCallContext context) => Task.FromResult(request);

        public override async Task Download(Blob request, IServerStreamWriter<Blob> responseStream, ServerCallContext context)
        {
            var blob = new Blob { Body = ByteString.CopyFrom(new byte[request.Size]) };
            for (; !context.CancellationToken.IsCancellationRequested; blob.Number++)
            {
                await responseStream.WriteAsync(blob);
            }
        }
    }
}
