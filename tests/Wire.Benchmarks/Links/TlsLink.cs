using System.Buffers.Binary;
using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Wire.Benchmarks.Links;

/// <summary>What a careful engineer writes by hand: length-prefixed frames over SslStream, flushed every 256 messages.</summary>
internal sealed class TlsLink : Link
{
    private const int FlushEvery = 256;
    private const int BufferSize = 2 * 1024 * 1024;

    private readonly SslStream _near;
    private readonly SslStream _far;
    private readonly byte[] _nearFrames = new byte[BufferSize];
    private readonly byte[] _farFrames = new byte[BufferSize];

    private TlsLink(SslStream near, SslStream far)
    {
        (_near, _far) = (near, far);
        _ = ReadAsync(near, payload => AtNearEnd(payload));
        _ = ReadAsync(far, OnFar);
    }

    public static X509Certificate2 Certificate { get; } = MakeCertificate();

    public static Contender Contender { get; } = new("TLS", async () =>
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        var client = new Socket(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        await client.ConnectAsync(listener.LocalEndpoint);
        Socket server = await listener.AcceptSocketAsync();
        server.NoDelay = true;
        var near = new SslStream(new NetworkStream(client, ownsSocket: true), false, (_, shown, _, _) => Certificate.Equals(shown));
        var far = new SslStream(new NetworkStream(server, ownsSocket: true));
        await Task.WhenAll(far.AuthenticateAsServerAsync(Certificate), near.AuthenticateAsClientAsync("benchmark"));
        return new TlsLink(near, far);
    });

    public override async Task StreamAsync(byte[] payload, long count)
    {
        int filled = 0;
        for (long number = 0; number < count; number++)
        {
            Number(payload, number);
            filled += Frame(payload, _nearFrames.AsSpan(filled));
            if ((number + 1) % FlushEvery == 0 || number == count - 1 || filled + sizeof(int) + payload.Length > BufferSize)
            {
                await _near.WriteAsync(_nearFrames.AsMemory(0, filled));
                filled = 0;
            }
        }
    }

    public override void Send(byte[] payload)
    {
        // An echo can come before the write that caused it has returned, and SslStream throws on a second one.
        lock (_near)
        {
            _near.Write(_nearFrames, 0, Frame(payload, _nearFrames));
        }
    }

    public override void Dispose()
    {
        _near.Dispose();
        _far.Dispose();
    }

    private static X509Certificate2 MakeCertificate()
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        using X509Certificate2 made = new CertificateRequest("CN=benchmark", key, HashAlgorithmName.SHA256)
            .CreateSelfSigned(DateTimeOffset.Now.AddDays(-1), DateTimeOffset.Now.AddDays(1));
        return X509CertificateLoader.LoadPkcs12(made.Export(X509ContentType.Pkcs12), null);
    }

    private static int Frame(ReadOnlySpan<byte> payload, Span<byte> destination)
    {
        BinaryPrimitives.WriteInt32BigEndian(destination, payload.Length);
        payload.CopyTo(destination[sizeof(int)..]);
        return sizeof(int) + payload.Length;
    }

    private static async Task ReadAsync(SslStream stream, Receiver receiver)
    {
        byte[] buffer = new byte[BufferSize];
        for (int filled = 0, read; (read = await stream.ReadAsync(buffer.AsMemory(filled))) > 0;)
        {
            Span<byte> rest = buffer.AsSpan(0, filled + read);
            while (BinaryPrimitives.TryReadInt32BigEndian(rest, out int length) && rest.Length >= sizeof(int) + length)
            {
                receiver(rest.Slice(sizeof(int), length));
                rest = rest[(sizeof(int) + length)..];
            }

            if (rest.Length < filled + read)
            {
                rest.CopyTo(buffer);
            }

            filled = rest.Length;
        }
    }

    private void OnFar(ReadOnlySpan<byte> payload)
    {
        if (AtFarEnd is { } receiver)
        {
            receiver(payload);
        }
        else
        {
            _far.Write(_farFrames, 0, Frame(payload, _farFrames));
        }
    }
}
