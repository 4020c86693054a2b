using Wire.Node;

namespace Wire;

/// <summary>HTTP to peers, and with it gRPC, WebSockets and SignalR.</summary>
public static class WireHttpExtensions
{
    /// <summary>
    /// Makes a handler that sends requests for <c>http://&lt;id&gt;.wire/</c> to the peer with that id, which answers
    /// with <c>UseWire()</c> from the package <c>Wire.Transport.AspNetCore</c>. Wire encrypts them and proves both ids.
    /// </summary>
    /// <remarks>
    /// The peer must be one that this node knows, or can find through a seed. A port in the URL is ignored, and no
    /// proxy is used. Any other host, or <c>https</c>, fails with an <see cref="HttpRequestException"/>.
    /// </remarks>
    /// <param name="node">The node that calls. Disposing the handler leaves it running.</param>
    /// <returns>
    /// A handler for an <see cref="HttpClient"/> or a gRPC channel. Its settings may be changed, except for
    /// <see cref="SocketsHttpHandler.ConnectCallback"/> and <see cref="SocketsHttpHandler.UseProxy"/>.
    /// </returns>
    /// <exception cref="ArgumentNullException"><paramref name="node"/> is null.</exception>
    public static SocketsHttpHandler CreateHttpHandler(this WireNode node)
    {
        ArgumentNullException.ThrowIfNull(node);
        return new SocketsHttpHandler
        {
            ConnectCallback = new HttpConnector(node).ConnectAsync,

            // HTTP_PROXY would otherwise take every request, since no bypass list names these hosts.
            UseProxy = false,

            // A connection is only a stream, so the 101st call need not wait for one of the first hundred.
            EnableMultipleHttp2Connections = true,

            // The usual 64 KiB allows 10 Mbit/s at 50 ms, until the handler has measured its way up.
            InitialHttp2StreamWindowSize = 1024 * 1024,
        };
    }
}
