using System.Net;
using Microsoft.AspNetCore.Connections;

namespace Wire.AspNetCore.Connections;

/// <summary>Makes a connection of each stream that a listener takes.</summary>
internal sealed class ConnectionListener(NodeId localId, WireListener listener, EndPoint endpoint) : IConnectionListener
{
    public EndPoint EndPoint => endpoint;

    public async ValueTask<ConnectionContext?> AcceptAsync(CancellationToken cancellationToken = default)
    {
        try
        {
            return new StreamConnection(localId, await listener.AcceptAsync(cancellationToken).ConfigureAwait(false));
        }
        catch (Exception error) when (error is ObjectDisposedException or WireException { Error: WireError.Stopped })
        {
            return null;
        }
    }

    public ValueTask UnbindAsync(CancellationToken cancellationToken = default) => listener.DisposeAsync();

    public ValueTask DisposeAsync() => listener.DisposeAsync();
}
