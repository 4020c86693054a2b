using System.Net;
using Microsoft.AspNetCore.Connections;
using Wire.AspNetCore.Connections;

namespace Wire.AspNetCore;

/// <summary>
/// Opens connections to peers, for a framework that takes an <see cref="IConnectionFactory"/>. Each is a
/// <see cref="WireStream"/>. Safe to use from any thread.
/// </summary>
public sealed class WireConnectionFactory : IConnectionFactory
{
    private readonly WireNode _node;

    /// <summary>Makes a factory that calls from a node, and does not own it.</summary>
    /// <exception cref="ArgumentNullException"><paramref name="node"/> is null.</exception>
    public WireConnectionFactory(WireNode node) => _node = node ?? throw new ArgumentNullException(nameof(node));

    /// <summary>
    /// Opens a connection. If the peer has no such listener, the first read throws
    /// <see cref="ConnectionResetException"/>.
    /// </summary>
    /// <param name="endpoint">
    /// A <see cref="UriEndPoint"/>: <c>wire://&lt;id&gt;/&lt;name&gt;</c> for a peer that the node knows or can find
    /// through a seed, or <c>wire://&lt;id&gt;@&lt;host&gt;:&lt;port&gt;/&lt;name&gt;</c>.
    /// </param>
    /// <param name="cancellationToken">Ends the attempt.</param>
    /// <exception cref="ArgumentException">The endpoint has another form.</exception>
    /// <exception cref="IOException">
    /// The peer cannot be reached. The inner exception is a <see cref="WireException"/>.
    /// </exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public async ValueTask<ConnectionContext> ConnectAsync(
        EndPoint endpoint, CancellationToken cancellationToken = default)
    {
        WireUri uri = WireUri.Parse(endpoint);
        try
        {
            WireNodeHandle peer = await _node.ConnectAsync(uri.Target, cancellationToken).ConfigureAwait(false);
            WireStream stream = await peer.OpenStreamAsync(uri.Service, cancellationToken).ConfigureAwait(false);
            return new StreamConnection(_node.Id, stream);
        }
        catch (WireException error)
        {
            throw new IOException(error.Message, error);
        }
    }
}
