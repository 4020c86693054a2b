using System.Buffers.Binary;
using System.ComponentModel;
using System.Diagnostics.CodeAnalysis;
using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Text.Json.Serialization;
using Wire.Primitives;

namespace Wire;

/// <summary>Who a node is and where to reach it, written <c>id@ip:port</c>. Immutable.</summary>
[JsonConverter(typeof(NodeAddressJsonConverter))]
[TypeConverter(typeof(ParsingTypeConverter<NodeAddress>))]
public sealed record NodeAddress : IParsable<NodeAddress>
{
    /// <summary>The most bytes that <see cref="WriteBytes"/> writes.</summary>
    public const int MaxSize = HostOffset + 16 + sizeof(ushort);

    private const int IPv4Size = HostOffset + 4 + sizeof(ushort);
    private const int HostOffset = 1 + NodeId.Size;
    private const byte IPv4Format = 4;
    private const byte IPv6Format = 6;

    private readonly Endpoint _target;

    /// <summary>
    /// Makes an address from an id and a copy of an endpoint. IPv4 mapped into IPv6 becomes plain IPv4.
    /// </summary>
    /// <exception cref="ArgumentException">The endpoint is null, or its port is 0.</exception>
    public NodeAddress(NodeId Id, IPEndPoint EndPoint)
    {
        this.Id = Id;
        this.EndPoint = EndPoint;
    }

    /// <summary>Checks nothing, so that no source address from the network can make it throw.</summary>
    internal NodeAddress(NodeId id, Endpoint endpoint)
    {
        Id = id;
        _target = endpoint;
    }

    /// <summary>The node's id.</summary>
    public NodeId Id { get; init; }

    /// <summary>
    /// The node's IP address and port. Each read gives a new copy, so changing it changes nothing here.
    /// </summary>
    /// <exception cref="ArgumentException">The endpoint is null, or its port is 0.</exception>
    public IPEndPoint EndPoint
    {
        get => _target.ToIPEndPoint();
        init
        {
            ArgumentNullException.ThrowIfNull(value, nameof(EndPoint));
            Endpoint target = Endpoint.From(value);
            if (target.Port == 0)
            {
                throw new ArgumentException(
                    "Port 0 cannot be dialled. Take the address of the node once it has started.", nameof(EndPoint));
            }

            _target = target.IsIPv4 ? target with { Scope = 0 } : target;
        }
    }

    internal Endpoint Target => _target;

    private int Size => _target.IsIPv4 ? IPv4Size : MaxSize;

    /// <summary>
    /// Reads <c>id@192.0.2.1:9000</c> or <c>id@[2001:db8::1]:9000</c>. White space around it is ignored.
    /// </summary>
    /// <exception cref="ArgumentNullException"><paramref name="text"/> is null.</exception>
    /// <exception cref="FormatException">The text is anything else; the message says which part is wrong.</exception>
    public static NodeAddress Parse(string text)
    {
        ArgumentNullException.ThrowIfNull(text);
        string? fault = FindFault(text.AsSpan().Trim(), out NodeAddress? address);
        return address ?? throw new FormatException($"Not a node address (id@ip:port): {fault}.");
    }

    /// <summary>Like <see cref="Parse"/>, but returns false instead of throwing.</summary>
    public static bool TryParse([NotNullWhen(true)] string? text, [NotNullWhen(true)] out NodeAddress? address) =>
        FindFault(text.AsSpan().Trim(), out address) is null && address is not null;

    static NodeAddress IParsable<NodeAddress>.Parse(string s, IFormatProvider? provider) => Parse(s);

    static bool IParsable<NodeAddress>.TryParse(
        [NotNullWhen(true)] string? s, IFormatProvider? provider, [MaybeNullWhen(false)] out NodeAddress result) =>
        TryParse(s, out result);

    /// <summary>Reads exactly what <see cref="ToByteArray"/> gave.</summary>
    /// <exception cref="FormatException">The bytes are not one whole address.</exception>
    public static NodeAddress FromBytes(ReadOnlySpan<byte> bytes) =>
        TryReadBytes(bytes, out NodeAddress? address, out int bytesRead) && bytesRead == bytes.Length
            ? address
            : throw new FormatException(
                $"These {bytes.Length} bytes are not a node address, " +
                $"which is {IPv4Size} bytes that start with {IPv4Format} " +
                $"or {MaxSize} that start with {IPv6Format}, and ends in a port other than 0.");

    /// <summary>
    /// Reads the address at the start of <paramref name="source"/>. False if it is cut short, of an unknown format, or
    /// has port 0.
    /// </summary>
    public static bool TryReadBytes(
        ReadOnlySpan<byte> source, [NotNullWhen(true)] out NodeAddress? address, out int bytesRead)
    {
        (Endpoint target, int size) = source switch
        {
            [IPv4Format, ..] and { Length: >= IPv4Size } => (
                Endpoint.FromIPv4(
                    BinaryPrimitives.ReadUInt32BigEndian(source[HostOffset..]),
                    BinaryPrimitives.ReadUInt16BigEndian(source[(HostOffset + 4)..])),
                IPv4Size),
            [IPv6Format, ..] and { Length: >= MaxSize } => (Endpoint.Read(source[HostOffset..]), MaxSize),
            _ => default,
        };
        address = target.Port == 0 ? null : new NodeAddress(new NodeId(source[1..HostOffset]), target);
        bytesRead = address is null ? 0 : size;
        return address is not null;
    }

    /// <summary>
    /// Writes a form that every later release reads, and returns its length: a format byte (4 or 6), the id, 4 or 16
    /// address bytes and the big-endian port. An IPv6 scope means nothing to another host and is left out; the text
    /// form keeps it.
    /// </summary>
    /// <exception cref="ArgumentException">
    /// <paramref name="destination"/> is too short. <see cref="MaxSize"/> is always enough.
    /// </exception>
    public int WriteBytes(Span<byte> destination)
    {
        if (destination.Length < Size)
        {
            throw new ArgumentException(
                $"This address needs {Size} bytes, but there is room for {destination.Length}.", nameof(destination));
        }

        Span<byte> target = stackalloc byte[Endpoint.EncodedSize];
        _target.Write(target);
        destination[0] = _target.IsIPv4 ? IPv4Format : IPv6Format;
        Id.WriteBytes(destination[1..]);
        target[^(Size - HostOffset)..].CopyTo(destination[HostOffset..]);
        return Size;
    }

    /// <summary>The bytes that <see cref="WriteBytes"/> writes.</summary>
    public byte[] ToByteArray()
    {
        var bytes = new byte[Size];
        WriteBytes(bytes);
        return bytes;
    }

    /// <summary>Splits the address into its id and a copy of its endpoint.</summary>
    public void Deconstruct(out NodeId Id, out IPEndPoint EndPoint) => (Id, EndPoint) = (this.Id, this.EndPoint);

    /// <summary>
    /// A hash that differs from process to process, so that peers cannot choose addresses that collide.
    /// </summary>
    public override int GetHashCode() =>
        HashCode.Combine(
            Id,
            (uint)(_target.High >> 32),
            (uint)_target.High,
            (uint)(_target.Low >> 32),
            (uint)_target.Low,
            _target.Port);

    /// <summary>The text that <see cref="Parse"/> reads.</summary>
    public override string ToString() => $"{Id}@{_target}";

    private static string? FindFault(ReadOnlySpan<char> text, out NodeAddress? address)
    {
        address = null;
        int at = text.IndexOf('@');
        if (at < 0)
        {
            return "there is no '@'; to reach a node whose id is unknown, use ConnectAsync";
        }

        if (NodeId.FindFault(text[..at], out NodeId id) is { } fault)
        {
            return fault;
        }

        int colon = text.LastIndexOf(':');
        if (colon < 0
            || !ushort.TryParse(text[(colon + 1)..], NumberStyles.None, CultureInfo.InvariantCulture, out ushort port)
            || port == 0)
        {
            return "it must end in ':' and a port from 1 to 65535";
        }

        if (ParseHost(text[(at + 1)..colon]) is not { } host)
        {
            return "the IP address must look like 192.0.2.1 or [2001:db8::1]; " +
                "to reach a host by name, pass the text to ConnectAsync";
        }

        address = new NodeAddress(id, new IPEndPoint(host, port));
        return null;
    }

    // IPAddress alone would read "10.1" as 10.0.0.1 and "010.0.0.1" as 8.0.0.1, and would drop a scope that it does not
    // know.
    private static IPAddress? ParseHost(ReadOnlySpan<char> text)
    {
        if (text is ['[', .. var inner, ']'])
        {
            if (inner.Contains('[') || !IPAddress.TryParse(inner, out IPAddress? six))
            {
                return null;
            }

            bool isIPv6 = six.AddressFamily == AddressFamily.InterNetworkV6;
            bool hasUnknownScope = isIPv6 && six.ScopeId == 0 && inner.Contains('%');
            return isIPv6 && !hasUnknownScope ? six : null;
        }

        return IPAddress.TryParse(text, out IPAddress? four) && four.AddressFamily == AddressFamily.InterNetwork
            && text.SequenceEqual(four.ToString()) ? four : null;
    }
}
