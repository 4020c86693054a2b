using System.Net;
using Wire.Primitives;
using Wire.Testing.Nats;

namespace Wire.Testing;

/// <summary>
/// A router with a private network behind it. It translates IPv4, and is a stateful firewall for IPv6. Its members are
/// for the simulation's thread.
/// </summary>
public sealed class SimulatedNat : IAddressOwner
{
    private const ulong IPv6Prefix = 0x2001_0db8_8000_0000;

    private readonly SimulatedNetwork _network;
    private readonly ulong _ipv6Subnet;
    private ulong _lastIPv6Host;

    internal SimulatedNat(
        SimulatedNetwork network, SimulatedNat? parent, NatOptions options, string name, Endpoint outside, int number)
    {
        (_network, Parent, Options, Name, Outside) = (network, parent, options, name, outside);
        _ipv6Subnet = IPv6Prefix | (uint)number;
        Depth = 1 + (parent?.Depth ?? 0);
        Inside = new Realm(this, options.Subnet ?? new IPNetwork(new IPAddress([192, 168, (byte)Depth, 0]), 24));
        Translator = new Translator(this, network);
    }

    /// <summary>Its name in the trace.</summary>
    public string Name { get; }

    /// <summary>Its outside address, which is a private one if it is behind another NAT.</summary>
    public IPAddress Address => Outside.ToIPEndPoint().Address;

    /// <summary>How it behaves.</summary>
    public NatOptions Options { get; }

    /// <summary>The NAT that it is behind, or null on the public network.</summary>
    public SimulatedNat? Parent { get; }

    /// <summary>The packets that it has dropped so far. <see cref="Simulation.Count"/> has the reasons.</summary>
    public long Dropped { get; private set; }

    internal Endpoint Outside { get; }

    internal Realm Inside { get; }

    internal Translator Translator { get; }

    /// <summary>The hosts behind it, at any depth.</summary>
    internal List<SimulatedHost> Hosts { get; } = [];

    private int Depth { get; }

    /// <summary>Adds a machine behind this NAT.</summary>
    /// <param name="name">Its name, or null for <c>host1</c>, <c>host2</c> and so on.</param>
    /// <param name="address">Its address, or null for the next free one in <see cref="NatOptions.Subnet"/>.</param>
    /// <exception cref="ArgumentException">
    /// The name or the address is taken, or the address is IPv4 and outside the subnet.
    /// </exception>
    /// <exception cref="InvalidOperationException">The subnet is full.</exception>
    public SimulatedHost AddHost(string? name = null, IPAddress? address = null) =>
        _network.AddHostBehind(this, name, address);

    /// <summary>Adds a NAT behind this one.</summary>
    /// <param name="options">How it behaves, or null for <see cref="NatOptions.HomeRouter"/>.</param>
    /// <param name="name">Its name, or null for <c>nat1</c>, <c>nat2</c> and so on.</param>
    /// <param name="address">Its outside address, or null for the next free one in this NAT's subnet.</param>
    /// <exception cref="ArgumentException">The name is blank, or the address is taken or not in the subnet.</exception>
    /// <exception cref="InvalidOperationException">The subnet is full.</exception>
    public SimulatedNat AddNat(NatOptions? options = null, string? name = null, IPAddress? address = null) =>
        _network.AddNatBehind(this, options, name, address);

    /// <summary>
    /// Lets anyone reach a host's present IPv4 address at an outside port, by UDP and TCP. The host's datagrams leave
    /// from that port too. NATs between this one and the host forward the same port.
    /// </summary>
    /// <param name="port">The outside port. This replaces what it led to before.</param>
    /// <param name="host">A host behind this NAT, at any depth.</param>
    /// <param name="hostPort">The port on the host, or null for the same number.</param>
    /// <exception cref="ArgumentException">
    /// A port is not from 1 to 65,535, or the host is not behind this NAT or has no IPv4 address.
    /// </exception>
    public void ForwardPort(int port, SimulatedHost host, int? hostPort = null)
    {
        ushort outsidePort = CheckedPort(port, nameof(port));
        ushort insidePort = CheckedPort(hostPort ?? port, nameof(hostPort));
        if (!_network.Checked(host).IsBehind(this) || host.FirstIPv4Address is not { } address)
        {
            throw new ArgumentException($"{host} has no IPv4 address behind {this}.", nameof(host));
        }

        Endpoint target = address with { Port = insidePort };
        for (SimulatedNat? nat = host.Nat; nat != Parent; nat = nat.Parent)
        {
            nat!.Translator.Forward(outsidePort, target);
            _network.Journal.Write($"{nat} forwards port {port} to {target}");
            target = nat.Outside with { Port = outsidePort };
        }
    }

    /// <summary>
    /// Forgets all but the forwarded ports, as a router does that restarts. No datagram comes in until one has gone out
    /// again, and the TCP connections that cross stop carrying, with no sign to either end.
    /// </summary>
    public void ForgetBindings()
    {
        _network.Scheduler.Enter();
        _network.Journal.Record(Fault.NatRebinding, this);
        Translator.Forget();
        foreach (SimulatedHost host in Hosts)
        {
            host.Strike(
                socket => !socket.PeerHost!.IsBehind(this) || IsHairpin(socket.Remote),
                socket => socket.InjectStall());
        }
    }

    /// <summary>The NAT's name.</summary>
    public override string ToString() => Name;

    internal bool IsIn(SimulatedNetwork network) => _network == network;

    internal Endpoint NextIPv6Address()
    {
        while (_network.Public.Find(new Endpoint(_ipv6Subnet, ++_lastIPv6Host, 0)) is not null)
        {
        }

        return new Endpoint(_ipv6Subnet, _lastIPv6Host, 0);
    }

    internal void Drop(in Header packet, Fault fault)
    {
        Dropped++;
        _network.Journal.Record(fault, _network.Journal.IsTracing ? $"{this} drops {packet}" : this);
    }

    private bool IsHairpin(Endpoint remote) => remote.Host == Outside || Parent?.IsHairpin(remote) == true;

    private static ushort CheckedPort(int port, string name) =>
        port is >= 1 and <= ushort.MaxValue
            ? (ushort)port
            : throw new ArgumentOutOfRangeException(name, port, "A port is from 1 to 65,535.");
}
