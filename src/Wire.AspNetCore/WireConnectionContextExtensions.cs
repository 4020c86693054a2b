using Wire;

namespace Microsoft.AspNetCore.Connections;

/// <summary>Tells which peer is at the other end of a connection.</summary>
public static class WireConnectionContextExtensions
{
    /// <summary>The authenticated peer, or null if the connection is not one of Wire's.</summary>
    /// <exception cref="ArgumentNullException"><paramref name="connection"/> is null.</exception>
    public static WireNodeHandle? GetWirePeer(this BaseConnectionContext connection)
    {
        ArgumentNullException.ThrowIfNull(connection);
        return connection.Features.Get<WireNodeHandle>();
    }
}
