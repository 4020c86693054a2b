using System.Collections.Concurrent;
using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Text;
using Wire.Benchmarks.Emulation;
using Wire.Benchmarks.Links;

namespace Wire.Benchmarks.RealLinks;

/// <summary>Both ends of one TLS connection across a link.</summary>
internal sealed class TlsConnection : IDisposable
{
    private const int TcpCongestionOption = 13;

    private static readonly SslServerAuthenticationOptions Server = new()
    {
        ServerCertificateContext = SslStreamCertificateContext.Create(TlsLink.Certificate, null, offline: true),
    };

    private static readonly SslClientAuthenticationOptions Client = new()
    {
        TargetHost = "benchmark",
        AllowTlsResume = false,
        RemoteCertificateValidationCallback = (_, shown, _, _) => TlsLink.Certificate.Equals(shown),
    };

    private readonly Host _host;
    private readonly TcpListener _listener;
    private readonly ConcurrentBag<Socket> _sockets = [];
    private readonly Lazy<Task<FrameStream>> _near;

    public TlsConnection(Host near)
    {
        _host = near;
        _listener = new TcpListener(near.Opposite.Private, 0);
        _listener.Start();
        _near = new(ConnectAsync);
    }

    /// <summary>The near end, which connects when it is first asked for.</summary>
    public Task<FrameStream> Near => _near.Value;

    public async Task<FrameStream> AcceptAsync()
    {
        Socket socket = await _listener.AcceptSocketAsync();
        _sockets.Add(socket);
        SslStream stream = Secure(socket);
        await stream.AuthenticateAsServerAsync(Server);
        return new FrameStream(stream);
    }

    public void Dispose()
    {
        _listener.Dispose();
        foreach (Socket socket in _sockets)
        {
            // A reset, so that the kernel does not go on sending what it holds.
            socket.Close(timeout: 0);
        }
    }

    private async Task<FrameStream> ConnectAsync()
    {
        var socket = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        _sockets.Add(socket);
        await socket.ConnectAsync(_host.Opposite.Public, ((IPEndPoint)_listener.LocalEndpoint).Port);
        SslStream stream = Secure(socket);
        await stream.AuthenticateAsClientAsync(Client);
        return new FrameStream(stream);
    }

    private SslStream Secure(Socket socket)
    {
        Span<byte> name = stackalloc byte[16];
        socket.GetRawSocketOption((int)SocketOptionLevel.Tcp, TcpCongestionOption, name);
        string inUse = Encoding.ASCII.GetString(name).TrimEnd('\0');
        if (inUse != LinkNamespace.NameOf(_host.Tcp))
        {
            throw new InvalidOperationException($"A socket that should use {_host.Tcp} uses {inUse}.");
        }

        socket.NoDelay = true;
        return new SslStream(new NetworkStream(socket));
    }
}
