using System.Diagnostics.CodeAnalysis;
using System.Net;
using Microsoft.AspNetCore.Connections;

namespace Wire.AspNetCore.Connections;

/// <summary>An endpoint of the form <c>wire://id/name</c> or <c>wire://id@host:port/name</c>.</summary>
/// <param name="Id">The node.</param>
/// <param name="Target">What to dial: the id, with the host and port if the endpoint has them.</param>
/// <param name="Service">The listener's name.</param>
internal readonly record struct WireUri(NodeId Id, string Target, string Service)
{
    public static bool HasScheme(EndPoint endpoint, [NotNullWhen(true)] out Uri? uri)
    {
        uri = (endpoint as UriEndPoint)?.Uri;
        return uri is { IsAbsoluteUri: true, Scheme: "wire" };
    }

    public static WireUri Parse(EndPoint endpoint)
    {
        ArgumentNullException.ThrowIfNull(endpoint);
        if (HasScheme(endpoint, out Uri? uri) && uri is { AbsolutePath.Length: > 1, Query: "", Fragment: "" })
        {
            string service = Uri.UnescapeDataString(uri.AbsolutePath[1..]);
            if (uri is { UserInfo: "", Port: < 0 } && NodeId.TryParse(uri.Host, out NodeId id))
            {
                return new(id, $"{id}", service);
            }

            if (uri.Port > 0 && NodeId.TryParse(uri.UserInfo, out id))
            {
                return new(id, $"{id}@{uri.Host}:{uri.Port}", service);
            }
        }

        throw new ArgumentException(
            $"'{endpoint}' is not a UriEndPoint of the form wire://<id>/<name> or wire://<id>@<host>:<port>/<name>.",
            nameof(endpoint));
    }
}
