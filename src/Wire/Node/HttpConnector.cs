namespace Wire.Node;

/// <summary>Opens a stream for each connection that an HTTP handler wants. Any thread.</summary>
internal sealed class HttpConnector(WireNode node)
{
    // Without TLS, nothing negotiates the version. So the name of the stream tells it.
    private const string Http1Service = "wire.http1";
    private const string Http2Service = "wire.http2";
    private const string HostSuffix = ".wire";
    private const int MostRemembered = 256;

    /// <summary>A node forgets an idle peer whose handle nobody holds, and a URL does not say where it was.</summary>
    private readonly List<WireNodeHandle> _recent = [];

    public async ValueTask<Stream> ConnectAsync(
        SocketsHttpConnectionContext context, CancellationToken cancellationToken)
    {
        HttpRequestMessage request = context.InitialRequestMessage;
        NodeId id = ParseHost(context.DnsEndPoint.Host);
        if (request.RequestUri?.Scheme is "https" or "wss")
        {
            throw new NotSupportedException(
                "Wire encrypts by itself and carries no TLS, so use http:// or ws://. If the peer has redirected " +
                "this request, it must leave Wire's callers out of UseHttpsRedirection.");
        }

        try
        {
            WireNodeHandle peer = await node.ConnectAsync(id, cancellationToken).ConfigureAwait(false);
            Remember(peer);
            return IsHttp2(request)
                ? new Http2Stream(await peer.OpenStreamAsync(Http2Service, cancellationToken).ConfigureAwait(false))
                : await peer.OpenStreamAsync(Http1Service, cancellationToken).ConfigureAwait(false);
        }
        catch (WireException error)
        {
            // As a stream fails later on. gRPC reports an IOException as Unavailable, which its callers retry.
            throw new IOException(error.Message, error);
        }
    }

    /// <summary>The handler's own rule for cleartext: HTTP/2 only if the request does not allow less.</summary>
    private static bool IsHttp2(HttpRequestMessage request) =>
        request.Version.Major >= 2 && request.VersionPolicy != HttpVersionPolicy.RequestVersionOrLower;

    private static NodeId ParseHost(string host)
    {
        if (!host.EndsWith(HostSuffix, StringComparison.OrdinalIgnoreCase))
        {
            throw new NotSupportedException(
                $"This handler reaches only Wire peers, as http://<id>.wire/. Use another one for '{host}'.");
        }

        return NodeId.FindFault(host.AsSpan(..^HostSuffix.Length), out NodeId id) is { } fault
            ? throw new FormatException($"The host '{host}' is not <id>.wire: {fault}.")
            : id;
    }

    private void Remember(WireNodeHandle peer)
    {
        lock (_recent)
        {
            if (!_recent.Remove(peer) && _recent.Count == MostRemembered)
            {
                _recent.RemoveAt(0);
            }

            _recent.Add(peer);
        }
    }
}
