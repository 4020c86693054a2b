using System.Net;
using System.Net.Sockets;
using Akka.Actor;

namespace Wire.Akka;

/// <summary>How Akka's addresses name a node: by a host and a port, or by its id.</summary>
internal static class Addresses
{
    public const string Scheme = "wire";

    /// <summary>An id needs no port, but Akka's addresses do, and its serializers take 0 for none.</summary>
    public const int IdPort = 2552;

    private const string IdSuffix = ".wire";

    public static Address ById(string system, NodeId id) => new(Scheme, system, id + IdSuffix, IdPort);

    public static Address ByHost(string system, string host, int port) => new(Scheme, system, Bracket(host), port);

    /// <summary>The id in a host such as <c>&lt;id&gt;.wire</c>.</summary>
    public static NodeId? FindId(string host)
    {
        // As Akka does before it compares hosts.
        host = host.ToLowerInvariant();
        return host.EndsWith(IdSuffix, StringComparison.Ordinal)
            && NodeId.TryParse(host[..^IdSuffix.Length], out NodeId id) ? id : null;
    }

    public static string Bracket(string host) =>
        !host.StartsWith('[') && IPAddress.TryParse(host, out IPAddress? address)
            && address.AddressFamily == AddressFamily.InterNetworkV6 ? $"[{host}]" : host;

    public static bool IsWildcard(string host) =>
        host is "" or "*" or "+"
        || (IPAddress.TryParse(host, out IPAddress? address)
            && (address.Equals(IPAddress.Any) || address.Equals(IPAddress.IPv6Any)));

    /// <summary>The name that a system listens on. Systems with different names can therefore share a node.</summary>
    public static string Service(string system)
    {
        // Akka allows only ASCII in a system's name, and Wire allows 64 bytes.
        string name = $"akka/{system}";
        return name[..Math.Min(name.Length, 64)];
    }
}
