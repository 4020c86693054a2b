using Microsoft.AspNetCore.Authentication;
using Wire.AspNetCore;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>Makes a request's peer its user.</summary>
public static class WireAuthenticationExtensions
{
    /// <summary>
    /// Adds the scheme <see cref="WireAuthenticationDefaults.AuthenticationScheme"/>. The user's name and name
    /// identifier are the peer's id, in lower case. A request that did not come over Wire stays anonymous.
    /// </summary>
    /// <remarks>
    /// Every peer that the node admits is authenticated. With no network secret and no <c>Admit</c>, that is anyone.
    /// </remarks>
    /// <param name="builder">From <c>AddAuthentication</c>.</param>
    /// <returns>The same builder.</returns>
    /// <exception cref="ArgumentNullException"><paramref name="builder"/> is null.</exception>
    public static AuthenticationBuilder AddWire(this AuthenticationBuilder builder)
    {
        ArgumentNullException.ThrowIfNull(builder);
        return builder.AddScheme<AuthenticationSchemeOptions, WireAuthenticationHandler>(
            WireAuthenticationDefaults.AuthenticationScheme, configureOptions: null);
    }
}
