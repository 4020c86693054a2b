using System.Net;
using System.Net.Sockets;
using System.Runtime.CompilerServices;

namespace Wire.Testing;

/// <summary>
/// How a <see cref="SimulatedNat"/> behaves. The default is <see cref="HomeRouter"/>. A value out of range throws
/// <see cref="ArgumentOutOfRangeException"/> when it is set.
/// </summary>
public sealed record NatOptions
{
    /// <summary>Gives a socket one outside port, its own if that is free, and lets only answers in.</summary>
    public static NatOptions HomeRouter { get; } = new();

    /// <summary>Gives a socket another random port for each remote endpoint, and lets only answers in.</summary>
    public static NatOptions Symmetric { get; } =
        new() { Mapping = NatBehavior.AddressAndPortDependent, PreservesPorts = false };

    /// <summary>Drops all UDP, and lets TCP out.</summary>
    public static NatOptions Office { get; } = new() { BlocksUdp = true };

    /// <summary>
    /// What a socket gets a separate binding for, and so a separate outside port. The default is
    /// <see cref="NatBehavior.EndpointIndependent"/>: one for all peers.
    /// </summary>
    public NatBehavior Mapping { get; init => field = Defined(value); }

    /// <summary>
    /// What a datagram's source must share with an endpoint that the binding has lately sent to, for the datagram to
    /// come in. The default is <see cref="NatBehavior.AddressAndPortDependent"/>.
    /// </summary>
    public NatBehavior Filtering { get; init => field = Defined(value); } = NatBehavior.AddressAndPortDependent;

    /// <summary>
    /// Whether the outside port is the inside one where that is free, instead of a random one. The default is true.
    /// </summary>
    public bool PreservesPorts { get; init; } = true;

    /// <summary>
    /// How long a UDP binding, and each opening in its filter, lasts after the last outgoing datagram. Incoming ones do
    /// not prolong it. The default is 30 seconds. Allowed: more than 0.
    /// </summary>
    public TimeSpan BindingTimeout
    {
        get;
        init
        {
            ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(value, TimeSpan.Zero, nameof(BindingTimeout));
            field = value;
        }
    } = TimeSpan.FromSeconds(30);

    /// <summary>Whether hosts inside can reach each other at the outside address. The default is false.</summary>
    public bool Hairpins { get; init; }

    /// <summary>
    /// Drops every datagram that would cross, in both directions and of both IP versions. The default is false.
    /// </summary>
    public bool BlocksUdp { get; init; }

    /// <summary>
    /// Acts as Linux's <c>masquerade</c> does with no input filter. The router takes a datagram that it does not let in
    /// as meant for itself, and remembers that until 30 seconds after the last repeat. A socket that meanwhile sends
    /// from that outside port to that sender gets another port for it. The default is false.
    /// </summary>
    public bool AcceptsStrayPackets { get; init; }

    /// <summary>
    /// Gives each host directly behind the NAT a global IPv6 address after its private one. The default is false.
    /// </summary>
    public bool HasIPv6 { get; init; }

    /// <summary>
    /// The private addresses: IPv4, with a prefix of 8 to 30 bits. The default is null: <c>192.168.1.0/24</c>, then
    /// <c>192.168.2.0/24</c> for a NAT behind another, and so on.
    /// </summary>
    public IPNetwork? Subnet
    {
        get;
        init => field =
            value is null or { BaseAddress.AddressFamily: AddressFamily.InterNetwork, PrefixLength: >= 8 and <= 30 }
                ? value
                : throw new ArgumentOutOfRangeException(
                    nameof(Subnet), value, "A subnet is IPv4, with a prefix of 8 to 30 bits.");
    }

    private static NatBehavior Defined(NatBehavior value, [CallerMemberName] string name = "") =>
        Enum.IsDefined(value) ? value : throw new ArgumentOutOfRangeException(name, value, "No such behaviour.");
}
