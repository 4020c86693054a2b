using System.Buffers;
using System.Globalization;
using System.Net;
using System.Net.Sockets;
using Wire.Primitives;

namespace Wire.Platform;

/// <summary>
/// An address as people write it: <c>host:port</c>, <c>[IPv6]:port</c>, a host alone or a port alone.
/// </summary>
/// <param name="Host">A name or an IP address, without brackets. Empty if only a port was given.</param>
/// <param name="Port">Null if none was given.</param>
/// <param name="Address">The host, if it is an IP address.</param>
internal sealed record HostAndPort(string Host, ushort? Port, IPAddress? Address)
{
    private const string BadPort = "the port is not a number from 0 to 65535";

    private static readonly SearchValues<char> DigitsAndDots = SearchValues.Create("0123456789.");

    /// <summary>It stands for every address of this machine, as in Kestrel's URLs.</summary>
    public bool IsAnyHost => Host is "" or "*" or "+";

    /// <summary>Returns null for text that is none of these forms, or has two readings, and says why.</summary>
    public static HostAndPort? TryParse(string? text, out string? fault)
    {
        fault = Split(Unquote(text), out string host, out string? portText);
        ushort port = 0;
        if (portText is not null
            && !ushort.TryParse(portText, NumberStyles.None, CultureInfo.InvariantCulture, out port))
        {
            fault ??= BadPort;
        }

        _ = IPAddress.TryParse(host, out IPAddress? address);
        fault ??= FindFaultInHost(host, address);
        return fault is null ? new HostAndPort(host, portText is null ? null : port, address) : null;
    }

    /// <summary>Env files and some shells pass a value on with its quotes.</summary>
    public static string Unquote(string? text) => text?.Trim() switch
    {
        ['"', .. var inner, '"'] => inner.Trim(),
        ['\'', .. var inner, '\''] => inner.Trim(),
        var plain => plain ?? "",
    };

    /// <summary>Every endpoint that this stands for, in the resolver's order. Never called on the loop.</summary>
    /// <exception cref="SocketException">The name is unknown.</exception>
    /// <exception cref="ArgumentException">The name is too long.</exception>
    public async Task<Endpoint[]> ResolveAsync(IPlatform platform, CancellationToken cancellationToken)
    {
        IPAddress[] addresses = Address is null
            ? await platform.ResolveAsync(Host, cancellationToken).ConfigureAwait(false)
            : [Address];
        return [.. addresses.Select(address => Endpoint.From(address, Port ?? 0)).Distinct()];
    }

    private static string? Split(string text, out string host, out string? port)
    {
        int colon = text.LastIndexOf(':');
        (host, port) = colon < 0 || text.EndsWith(']') ? (text, null) : (text[..colon], text[(colon + 1)..]);
        if (host is ['[', .. var inner, ']'])
        {
            host = inner;
            return IsIPv6(host) ? null : "only an IPv6 address goes in brackets";
        }

        if (host.Contains(':'))
        {
            bool mayEndInPort = IsIPv6(host) && port is [_, ..] && port.All(char.IsAsciiDigit);
            host = text;
            port = null;
            return mayEndInPort ? "an IPv6 address needs brackets, to tell it from its port"
                : IsIPv6(host) ? null
                : "it has more than one ':'";
        }

        if (port is null && host.All(char.IsAsciiDigit))
        {
            port = host;
            host = "";
        }

        return text.Length == 0 ? "it is empty" : null;
    }

    private static bool IsIPv6(string text) =>
        !text.Contains('[')
            && IPAddress.TryParse(text, out IPAddress? address)
            && address.AddressFamily == AddressFamily.InterNetworkV6;

    // IPAddress reads "010" as 8 and "10.1" as 10.0.0.1, and drops a scope that it does not know.
    private static string? FindFaultInHost(string host, IPAddress? address)
    {
        if (address is null)
        {
            bool looksNumeric = host.Length > 0 && !host.AsSpan().ContainsAnyExcept(DigitsAndDots);
            return looksNumeric ? "an IPv4 address is four numbers from 0 to 255, without leading zeros" : null;
        }

        if (address.AddressFamily == AddressFamily.InterNetworkV6 && host.Contains('%') && address.ScopeId == 0)
        {
            return "this machine has no interface by the name after '%'";
        }

        string[] numbers = host[(host.LastIndexOf(':') + 1)..].Split('.');
        if (numbers.Length > 1 && Array.Exists(numbers, MayBeOctal))
        {
            return "a leading zero is ambiguous, since it can mean octal";
        }

        bool isShort = address.AddressFamily == AddressFamily.InterNetwork && numbers.Length < 4;
        return isShort && !address.Equals(IPAddress.Loopback)
            ? "an IPv4 address with fewer than four numbers is ambiguous"
            : null;
    }

    /// <summary>Below 8, both readings agree.</summary>
    private static bool MayBeOctal(string number) =>
        number is ['0', not ('x' or 'X'), ..] && number.TrimStart('0').Length > 1;
}
