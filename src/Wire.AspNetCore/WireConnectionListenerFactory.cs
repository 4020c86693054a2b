using System.Net;
using Microsoft.AspNetCore.Connections;
using Wire.AspNetCore.Connections;

namespace Wire.AspNetCore;

/// <summary>
/// Takes connections from peers, for a framework that takes an <see cref="IConnectionListenerFactory"/>. Each is a
/// <see cref="WireStream"/>. Safe to use from any thread.
/// </summary>
public sealed class WireConnectionListenerFactory : IConnectionListenerFactory, IConnectionListenerFactorySelector
{
    private readonly WireNode _node;

    /// <summary>Makes a factory that listens on a node, and does not own it.</summary>
    /// <exception cref="ArgumentNullException"><paramref name="node"/> is null.</exception>
    public WireConnectionListenerFactory(WireNode node) =>
        _node = node ?? throw new ArgumentNullException(nameof(node));

    /// <summary>True for a <c>wire://</c> endpoint alone, so that Kestrel gives the others to its sockets.</summary>
    public bool CanBind(EndPoint endpoint) => WireUri.HasScheme(endpoint, out _);

    /// <summary>Listens on one name.</summary>
    /// <param name="endpoint">
    /// A <see cref="UriEndPoint"/> with this node's id: <c>wire://&lt;id&gt;/&lt;name&gt;</c>, or
    /// <c>wire://&lt;id&gt;@&lt;host&gt;:&lt;port&gt;/&lt;name&gt;</c>, whose host and port matter only to callers.
    /// </param>
    /// <param name="cancellationToken">Not used, since nothing waits.</param>
    /// <exception cref="ArgumentException">The endpoint has another form, or another node's id.</exception>
    /// <exception cref="AddressInUseException">The name has a server or a listener already.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    public ValueTask<IConnectionListener> BindAsync(EndPoint endpoint, CancellationToken cancellationToken = default)
    {
        WireUri uri = WireUri.Parse(endpoint);
        if (uri.Id != _node.Id)
        {
            throw new ArgumentException($"The node {_node.Id} cannot listen for {uri.Id}.", nameof(endpoint));
        }

        try
        {
            return new(new ConnectionListener(_node.Id, _node.Listen(uri.Service), endpoint));
        }
        catch (InvalidOperationException error) when (error is not ObjectDisposedException)
        {
            throw new AddressInUseException(error.Message, error);
        }
    }
}
