using System.Buffers.Binary;
using System.Net;
using System.Net.Sockets;

namespace Wire.Primitives;

/// <summary>An IP address and port as a value. IPv4 is held mapped into IPv6, so each address has one form.</summary>
internal readonly record struct Endpoint(ulong High, ulong Low, ushort Port, uint Scope = 0) : IComparable<Endpoint>
{
    /// <summary>Sixteen address bytes and the port. A scope means nothing to another host, so it is left out.</summary>
    public const int EncodedSize = 18;

    private const ulong MappedPrefix = 0xFFFF_0000_0000;

    public bool IsIPv4 => High == 0 && Low >> 32 == 0xFFFF;

    /// <summary>True for <c>0.0.0.0</c> and <c>::</c>, and so for the default value.</summary>
    public bool IsWildcard => High == 0 && Low is 0 or MappedPrefix;

    public bool IsLoopback => IsIPv4 ? (uint)Low >> 24 == 127 : High == 0 && Low == 1;

    /// <summary>Loopback or link-local, and so of no use to a node elsewhere.</summary>
    public bool IsLocalScope => IsLoopback || (IsIPv4 ? (uint)Low >> 16 == 0xA9FE : High >> 54 == 0xFE80 >> 6);

    /// <summary>Not routed on the internet, so that many networks may each have a host with this address.</summary>
    public bool IsPrivate => IsLocalScope || (IsIPv4
        ? (uint)Low >> 24 == 10 || (uint)Low >> 20 == 0xAC1 || (uint)Low >> 16 == 0xC0A8 || (uint)Low >> 22 == 0x191
        : High >> 57 == 0xFC >> 1);

    /// <summary>It has a port, and is no wildcard, multicast or broadcast address.</summary>
    public bool IsUnicast => Port != 0
        && !IsWildcard
        && (IsIPv4 ? (uint)Low >> 28 != 0xE && (uint)Low != uint.MaxValue : High >> 56 != 0xFF);

    /// <summary>What one machine can vary at will is left out: the port, and IPv6's lower half.</summary>
    public Endpoint Host => new(High, IsIPv4 ? Low : 0, 0);

    public static Endpoint FromIPv4(uint address, ushort port) => new(0, MappedPrefix | address, port);

    public static Endpoint From(IPEndPoint endPoint) => From(endPoint.Address, endPoint.Port);

    public static Endpoint From(IPAddress address, int port)
    {
        Span<byte> bytes = stackalloc byte[16];
        address.TryWriteBytes(bytes, out _);
        return address.AddressFamily == AddressFamily.InterNetwork
            ? FromIPv4(BinaryPrimitives.ReadUInt32BigEndian(bytes), (ushort)port)
            : FromIPv6(bytes, (ushort)port, (uint)address.ScopeId);
    }

    public static Endpoint FromIPv6(ReadOnlySpan<byte> address, ushort port, uint scope = 0) =>
        new(
            BinaryPrimitives.ReadUInt64BigEndian(address),
            BinaryPrimitives.ReadUInt64BigEndian(address[8..]),
            port,
            scope);

    public static Endpoint Read(ReadOnlySpan<byte> source) =>
        FromIPv6(source, BinaryPrimitives.ReadUInt16BigEndian(source[16..]));

    /// <summary>Whether a socket that is bound here has the other's IP version. <c>[::]</c> has both.</summary>
    public bool CanReach(Endpoint other) => !other.IsWildcard && (IsIPv4 == other.IsIPv4 || (IsWildcard && !IsIPv4));

    public void WriteAddress(Span<byte> destination)
    {
        BinaryPrimitives.WriteUInt64BigEndian(destination, High);
        BinaryPrimitives.WriteUInt64BigEndian(destination[8..], Low);
    }

    public void Write(Span<byte> destination)
    {
        WriteAddress(destination);
        BinaryPrimitives.WriteUInt16BigEndian(destination[16..], Port);
    }

    public IPEndPoint ToIPEndPoint()
    {
        Span<byte> bytes = stackalloc byte[16];
        WriteAddress(bytes);
        return new IPEndPoint(IsIPv4 ? new IPAddress(bytes[12..]) : new IPAddress(bytes, Scope), Port);
    }

    /// <summary>The order of the encoded bytes, on which two hosts agree.</summary>
    public int CompareTo(Endpoint other) => (High, Low, Port).CompareTo((other.High, other.Low, other.Port));

    /// <summary>The generated hash has no random seed, and untrusted senders choose their addresses.</summary>
    public override int GetHashCode() => HashCode.Combine((uint)High, High >> 32, (uint)Low, Low >> 32, Port);

    public override string ToString() => ToIPEndPoint().ToString();
}
