using Wire.Primitives;
using Wire.Testing.Platform;

namespace Wire.Testing.Nats;

/// <summary>What routers read and rewrite, of a datagram or of the first packet of a TCP connection.</summary>
/// <param name="Source">Where it says that it is from.</param>
/// <param name="Destination">Where it is going.</param>
/// <param name="HopLimit">One more than the routers that it may yet pass.</param>
/// <param name="Caller">The socket that connects, or null for a datagram.</param>
internal record struct Header(
    Endpoint Source, Endpoint Destination, int HopLimit = Header.NoHopLimit, SimulatedStreamSocket? Caller = null)
{
    public const int NoHopLimit = int.MaxValue;

    public readonly bool IsUdp => Caller is null;

    public override readonly string ToString() => $"{(IsUdp ? "udp" : "tcp")} {Source} > {Destination}";
}
