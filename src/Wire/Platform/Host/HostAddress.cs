using System.Net;
using System.Net.NetworkInformation;
using System.Net.Sockets;
using Wire.Primitives;

namespace Wire.Platform.Host;

/// <summary>Finds the address at which others can most likely dial this host. It sends nothing.</summary>
internal static class HostAddress
{
    // Reserved addresses that no host has and no local network uses, so only a default IP route leads to them.
    private static readonly IPEndPoint DistantIPv4 = IPEndPoint.Parse("192.88.99.254:9");
    private static readonly IPEndPoint DistantIPv6 = IPEndPoint.Parse("[3fff:fff:ffff::1]:9");

    /// <summary>
    /// The source address of the default IP route, IPv4's first. Without one, a guess; at worst, loopback.
    /// </summary>
    public static Endpoint FindLikeliest(bool allowIPv6)
    {
        IPAddress? routed = FindSource(DistantIPv4) ?? (allowIPv6 ? FindSource(DistantIPv6) : null);
        return routed is null ? GuessFromInterfaces(allowIPv6) : Endpoint.From(routed, 0);
    }

    /// <inheritdoc cref="IPlatform.FindSourceAddresses"/>
    public static Endpoint[] FindSources()
    {
        IPAddress?[] sources = [FindSource(DistantIPv4), Socket.OSSupportsIPv6 ? FindSource(DistantIPv6) : null];
        return [.. sources.OfType<IPAddress>().Select(source => Endpoint.From(source, 0))];
    }

    /// <summary>
    /// A socket can be bound only to the host's own addresses. Listing the interfaces takes far longer.
    /// </summary>
    /// <remarks>Some hosts let a socket have any address, and there it cannot tell.</remarks>
    public static bool IsOwn(Endpoint endpoint) =>
        CanBind(endpoint.ToIPEndPoint().Address) && !CanBind((endpoint.IsIPv4 ? DistantIPv4 : DistantIPv6).Address);

    private static bool CanBind(IPAddress address)
    {
        var local = new IPEndPoint(address, 0);
        try
        {
            using var socket = new Socket(local.AddressFamily, SocketType.Dgram, ProtocolType.Udp);
            socket.Bind(local);
            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    }

    /// <summary>Connecting a UDP socket only makes the kernel choose its IP route and source address.</summary>
    private static IPAddress? FindSource(IPEndPoint destination)
    {
        try
        {
            using var socket = new Socket(destination.AddressFamily, SocketType.Dgram, ProtocolType.Udp);
            socket.Connect(destination);
            return socket.LocalEndPoint is IPEndPoint { Address: var source } && !IsLocalOnly(source) ? source : null;
        }
        catch (SocketException)
        {
            // No IP route, or no such address family.
            return null;
        }
    }

    /// <summary>Prefers an interface with a gateway, then IPv4.</summary>
    private static Endpoint GuessFromInterfaces(bool allowIPv6)
    {
        try
        {
            IEnumerable<IPAddress> candidates =
                from adapter in NetworkInterface.GetAllNetworkInterfaces()
                where adapter.OperationalStatus is OperationalStatus.Up or OperationalStatus.Unknown
                where adapter.NetworkInterfaceType != NetworkInterfaceType.Loopback
                let properties = adapter.GetIPProperties()
                let hasGateway = properties.GatewayAddresses
                    .Any(gateway => !Endpoint.From(gateway.Address, 0).IsWildcard)
                from unicast in properties.UnicastAddresses
                let isIPv4 = unicast.Address.AddressFamily == AddressFamily.InterNetwork
                where (isIPv4 || allowIPv6) && !IsLocalOnly(unicast.Address)
                orderby hasGateway descending, isIPv4 descending
                select unicast.Address;
            return Endpoint.From(candidates.FirstOrDefault(IPAddress.Loopback), 0);
        }
        catch (Exception exception) when (exception is NetworkInformationException
            or PlatformNotSupportedException
            or IOException
            or UnauthorizedAccessException)
        {
            // Some sandboxes hide the tables.
            return Endpoint.From(IPAddress.Loopback, 0);
        }
    }

    private static bool IsLocalOnly(IPAddress address) =>
        IPAddress.IsLoopback(address)
        || Endpoint.From(address, 0).IsWildcard
        || address.IsIPv6LinkLocal
        || address.GetAddressBytes() is [169, 254, _, _];
}
