using Wire;

namespace Microsoft.AspNetCore.Http;

/// <summary>Tells which peer sent a request.</summary>
public static class WireHttpContextExtensions
{
    /// <summary>
    /// The peer that sent the request, or null if it did not come over Wire. The handshake has proven its id, and
    /// nothing in a request can change it.
    /// </summary>
    /// <exception cref="ArgumentNullException"><paramref name="context"/> is null.</exception>
    public static WireNodeHandle? GetWirePeer(this HttpContext context)
    {
        ArgumentNullException.ThrowIfNull(context);
        return context.Features.Get<WireNodeHandle>();
    }
}
