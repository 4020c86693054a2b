using System.Net.Sockets;
using System.Runtime.InteropServices;

namespace Wire.Platform.Host;

/// <summary>Options that the runtime does not name, by each system's own numbers.</summary>
internal static class SocketOptions
{
    public const int IPv4Level = 0;
    public const int TcpLevel = 6;
    public const int UdpLevel = 17;
    public const int IPv6Level = 41;

    /// <summary>The size that every path is taken to carry.</summary>
    public const int SafeDatagram = 1_200;

    private const int LargestDatagram = 65_507;

    /// <summary>False if the system refuses the option.</summary>
    public static bool TrySet(Socket socket, int level, int name, int value)
    {
        try
        {
            socket.SetRawSocketOption(level, name, MemoryMarshal.AsBytes(new ReadOnlySpan<int>(in value)));
            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    }

    /// <summary>
    /// Forbids fragmentation if the system can, and returns the largest datagram that is then sure to stay whole.
    /// </summary>
    public static int ForbidFragmentation(Socket socket)
    {
        if (DontFragment() is not var (ipv4Name, ipv6Name, value))
        {
            return SafeDatagram;
        }

        bool isIPv6 = socket.AddressFamily == AddressFamily.InterNetworkV6;
        bool coversIPv6 = !isIPv6 || TrySet(socket, IPv6Level, ipv6Name, value);
        bool coversIPv4 = (isIPv6 && !socket.DualMode) || TrySet(socket, IPv4Level, ipv4Name, value);
        return coversIPv4 && coversIPv6 ? LargestDatagram : SafeDatagram;
    }

    private static (int IPv4Name, int IPv6Name, int Value)? DontFragment()
    {
        if (OperatingSystem.IsLinux())
        {
            // IP_MTU_DISCOVER and IPV6_MTU_DISCOVER, set to PROBE, which also ignores what forged ICMP says of the
            // path.
            return (10, 23, 3);
        }

        if (OperatingSystem.IsWindows())
        {
            // IP_DONTFRAGMENT and IPV6_DONTFRAG.
            return (14, 14, 1);
        }

        // IP_DONTFRAG and IPV6_DONTFRAG.
        return OperatingSystem.IsMacOS() ? (28, 62, 1) : null;
    }
}
