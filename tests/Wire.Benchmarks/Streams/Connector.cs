using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Cryptography.X509Certificates;
using Wire.Benchmarks.Links;

namespace Wire.Benchmarks.Streams;

/// <summary>Opens streams to a server in this process, which gives each to <see cref="Handler"/> and then disposes it.</summary>
internal abstract class Connector : IDisposable
{
    public Func<Stream, Task> Handler { get; set; } = _ => Task.CompletedTask;

    public abstract ValueTask<Stream> OpenAsync();

    public abstract void Dispose();

    protected async Task ServeAsync(Stream stream)
    {
        await using (stream)
        {
            await Handler(stream);
        }
    }
}

internal sealed class WireConnector : Connector
{
    private const string Name = "benchmark";

    private readonly WireNode _near = WireNode.Start();
    private readonly WireNode _far = WireNode.Start();
    private readonly WireNodeHandle _toFar;

    public WireConnector()
    {
        _toFar = _near.GetHandle(_far.Address);
        _ = AcceptAsync(_far.Listen(Name));
    }

    public override async ValueTask<Stream> OpenAsync() => await _toFar.OpenStreamAsync(Name);

    public override void Dispose()
    {
        _near.Dispose();
        _far.Dispose();
    }

    private async Task AcceptAsync(WireListener listener)
    {
        await foreach (WireStream stream in listener.AcceptAllAsync())
        {
            _ = ServeAsync(stream);
        }
    }
}

/// <summary>A new connection for each stream, with <c>NoDelay</c>.</summary>
internal sealed class TlsConnector : Connector
{
    // Made once, as a real server does, so that no handshake builds a chain for it.
    private static readonly SslServerAuthenticationOptions ServerOptions = new()
    {
        ServerCertificateContext = SslStreamCertificateContext.Create(TlsLink.Certificate, null, offline: true),
    };

    // Trusting only the server's certificate spares each handshake a search of the machine's stores.
    private static readonly SslClientAuthenticationOptions ClientOptions = new()
    {
        TargetHost = "benchmark",
        CertificateChainPolicy = new()
        {
            TrustMode = X509ChainTrustMode.CustomRootTrust,
            CustomTrustStore = { TlsLink.Certificate },
            RevocationMode = X509RevocationMode.NoCheck,
        },
    };

    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);

    public TlsConnector()
    {
        _listener.Start();
        _ = AcceptAsync();
    }

    public override async ValueTask<Stream> OpenAsync()
    {
        var socket = new Socket(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        await socket.ConnectAsync(_listener.LocalEndpoint);
        var stream = new SslStream(new NetworkStream(socket, ownsSocket: true));
        await stream.AuthenticateAsClientAsync(ClientOptions);
        return stream;
    }

    public override void Dispose() => _listener.Dispose();

    private async Task AcceptAsync()
    {
        while (true)
        {
            _ = GreetAsync(await _listener.AcceptSocketAsync());
        }
    }

    private async Task GreetAsync(Socket socket)
    {
        socket.NoDelay = true;
        var stream = new SslStream(new NetworkStream(socket, ownsSocket: true));
        await stream.AuthenticateAsServerAsync(ServerOptions);
        await ServeAsync(stream);
    }
}
