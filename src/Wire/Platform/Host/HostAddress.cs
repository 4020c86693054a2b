using System.Net;
using System.Net.NetworkInformation;
using System.Net.Sockets;

namespace Wire.Platform.Host;

/// <summary>Guesses, from the interface tables alone, the address at which others can dial this host.</summary>
internal static class HostAddress
{
    /// <summary>Prefers an interface with a gateway, then IPv4. Loopback if there is nothing else.</summary>
    public static Endpoint FindLikeliest(bool allowIPv6)
    {
        try
        {
            IEnumerable<IPAddress> candidates =
                from adapter in NetworkInterface.GetAllNetworkInterfaces()
                where adapter.OperationalStatus is OperationalStatus.Up or OperationalStatus.Unknown
                where adapter.NetworkInterfaceType != NetworkInterfaceType.Loopback
                let properties = adapter.GetIPProperties()
                let hasGateway = properties.GatewayAddresses.Any(gateway => !Endpoint.From(gateway.Address, 0).IsWildcard)
                from unicast in properties.UnicastAddresses
                let isIPv4 = unicast.Address.AddressFamily == AddressFamily.InterNetwork
                where (isIPv4 || allowIPv6) && !IsLocalOnly(unicast.Address)
                orderby hasGateway descending, isIPv4 descending
                select unicast.Address;
            return Endpoint.From(candidates.FirstOrDefault(IPAddress.Loopback), 0);
        }
        catch (Exception exception) when (exception is NetworkInformationException or PlatformNotSupportedException or IOException or UnauthorizedAccessException)
        {
            // Some sandboxes hide the tables.
            return Endpoint.From(IPAddress.Loopback, 0);
        }
    }

    private static bool IsLocalOnly(IPAddress address) =>
        IPAddress.IsLoopback(address) || address.IsIPv6LinkLocal || address.GetAddressBytes() is [169, 254, _, _];
}
