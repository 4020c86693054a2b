using System.Security.Claims;
using System.Text.Encodings.Web;
using Microsoft.AspNetCore.Authentication;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace Wire.AspNetCore;

/// <summary>Takes the user from the connection, and never from the request.</summary>
internal sealed class WireAuthenticationHandler(
    IOptionsMonitor<AuthenticationSchemeOptions> options, ILoggerFactory loggers, UrlEncoder encoder)
    : AuthenticationHandler<AuthenticationSchemeOptions>(options, loggers, encoder)
{
    protected override Task<AuthenticateResult> HandleAuthenticateAsync()
    {
        if (Context.GetWirePeer() is not { } peer)
        {
            return Task.FromResult(AuthenticateResult.NoResult());
        }

        string id = peer.Id.ToString();
        Claim[] claims =
        [
            new(ClaimTypes.NameIdentifier, id, ClaimValueTypes.String, ClaimsIssuer),
            new(ClaimTypes.Name, id, ClaimValueTypes.String, ClaimsIssuer),
        ];
        var user = new ClaimsPrincipal(new ClaimsIdentity(claims, Scheme.Name));
        return Task.FromResult(AuthenticateResult.Success(new AuthenticationTicket(user, Scheme.Name)));
    }
}
