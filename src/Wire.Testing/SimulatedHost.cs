using System.Net;
using Wire.Primitives;
using Wire.Testing.Links;
using Wire.Testing.Nats;
using Wire.Testing.Platform;

namespace Wire.Testing;

/// <summary>A machine on the simulated network. Its members are for the simulation's thread.</summary>
public sealed class SimulatedHost : IAddressOwner
{
    private readonly List<Endpoint> _addresses = [];

    internal SimulatedHost(SimulatedNetwork network, string name) => (Network, Name) = (network, name);

    /// <summary>Its name in the trace, which also resolves to its addresses.</summary>
    public string Name { get; }

    /// <summary>Its first address.</summary>
    public IPAddress Address => Addresses[0];

    /// <summary>All its addresses, in the order in which it got them.</summary>
    public IReadOnlyList<IPAddress> Addresses => _addresses.ConvertAll(address => address.ToIPEndPoint().Address);

    /// <summary>The NAT that it is directly behind, or null on the public network.</summary>
    public SimulatedNat? Nat { get; private set; }

    /// <summary>
    /// Its nodes' timers ring only at multiples of this, as they do every 15.6 ms on Windows. Zero, the default, is
    /// exact. Set it before a node starts here.
    /// </summary>
    /// <exception cref="ArgumentOutOfRangeException">The value is negative.</exception>
    public TimeSpan TimerTick
    {
        get;
        set
        {
            ArgumentOutOfRangeException.ThrowIfLessThan(value, TimeSpan.Zero);
            field = value;
        }
    }

    internal Endpoint? FirstIPv4Address => SourceFor(PortTable.AnyIPv4);

    /// <summary>How often it has moved. What was on its way to an earlier place does not arrive.</summary>
    internal int Moves { get; private set; }

    internal SimulatedNetwork Network { get; }

    internal PortTable Ports { get; } = new();

    internal List<SimulatedPlatform> Processes { get; } = [];

    /// <summary>The channels that lead away from here, each made when it is first used.</summary>
    internal Dictionary<SimulatedHost, Channel> Channels { get; } = [];

    /// <summary>Hosts on different sides are partitioned.</summary>
    internal int Side { get; set; }

    /// <summary>Gives the host one more address, of either family, and returns it.</summary>
    /// <param name="address">
    /// The address, or null for the next free one in <c>10.0.0.0/8</c>, or in the subnet of the host's NAT. An IPv6
    /// address is global, also behind a NAT.
    /// </param>
    /// <exception cref="ArgumentException">
    /// The address is taken, is a wildcard or loopback address, or is IPv4 and outside the subnet of the host's NAT.
    /// </exception>
    public IPAddress AddAddress(IPAddress? address = null)
    {
        Claim(Network.ChooseAddress(Nat, address));
        return Addresses[^1];
    }

    /// <summary>
    /// Takes the host to another network, as a laptop is taken. All its addresses vanish, and its TCP connections stop
    /// carrying, with no sign to either end. Nodes that listen on a wildcard or on IPv4's loopback address go on at the
    /// new address. The host's name and links stay.
    /// </summary>
    /// <param name="nat">The NAT to be behind, or null for the public network.</param>
    /// <param name="address">Its address there, or null for the next free one that differs from its old ones.</param>
    /// <exception cref="ArgumentException">
    /// The NAT is of another simulation, or <see cref="AddAddress"/> would refuse the address there.
    /// </exception>
    public void MoveTo(SimulatedNat? nat, IPAddress? address = null)
    {
        if (nat?.IsIn(Network) == false)
        {
            throw new ArgumentException($"{nat} belongs to another simulation.", nameof(nat));
        }

        Endpoint first = Network.ChooseAddress(nat, address, mover: this);
        Leave();
        Moves++;
        Join(nat, first);
        Processes.ForEach(process => process.OnMoved());
        Network.Journal.Record(Fault.Move, this);
        Network.Journal.Write($"{this} is now {Address} on {nat?.Name ?? "the public network"}");
    }

    /// <summary>
    /// Maps each of the host's UDP sockets to a new outside port, as a NAT does that has forgotten them. Datagrams to
    /// the old ports vanish. TCP is not affected, nor is a node that starts later.
    /// </summary>
    public void RebindNat()
    {
        Network.Scheduler.Enter();
        foreach (SimulatedDatagramSocket socket in Ports.Sockets)
        {
            socket.PublicPort = Ports.DrawPort();
            Network.Journal.Record(Fault.NatRebinding, this);
        }
    }

    /// <summary>
    /// Resets the host's open TCP connections, and returns how many. What they had not yet delivered is lost.
    /// </summary>
    /// <param name="peer">Only those with this host; null for all.</param>
    public int ResetSockets(SimulatedHost? peer = null) => Strike(IsWith(peer), socket => socket.InjectReset());

    /// <summary>
    /// Makes the host's open TCP connections stop carrying for good, with no sign to either end, and returns how many.
    /// </summary>
    /// <param name="peer">Only those with this host; null for all.</param>
    public int StallSockets(SimulatedHost? peer = null) => Strike(IsWith(peer), socket => socket.InjectStall());

    /// <summary>The host's name.</summary>
    public override string ToString() => Name;

    /// <summary>
    /// The address that a socket bound to <paramref name="local"/> sends from, if it has one of the right family.
    /// </summary>
    internal Endpoint? SourceFor(Endpoint local, Endpoint? remote = null)
    {
        foreach (Endpoint address in _addresses)
        {
            if (PortTable.Covers(local, address) && (remote is null || remote.Value.IsIPv4 == address.IsIPv4))
            {
                return address;
            }
        }

        return null;
    }

    internal bool Has(Endpoint address) => _addresses.Contains(address with { Port = 0 });

    internal bool IsBehind(SimulatedNat nat) => Nats().Contains(nat);

    /// <summary>What an address leads to first, seen from here.</summary>
    internal IAddressOwner? FindOwner(Endpoint address) =>
        (Nats().FirstOrDefault(nat => nat.Inside.Holds(address))?.Inside ?? Network.Public).Find(address);

    internal void Join(SimulatedNat? nat, Endpoint first)
    {
        Nat = nat;
        foreach (SimulatedNat outer in Nats())
        {
            outer.Hosts.Add(this);
        }

        Claim(first);
        if (nat is { Options.HasIPv6: true })
        {
            Claim(nat.NextIPv6Address());
        }
    }

    internal int Strike(Predicate<SimulatedStreamSocket> isChosen, Action<SimulatedStreamSocket> fault)
    {
        Network.Scheduler.Enter();
        List<SimulatedStreamSocket> sockets =
        [
            .. Processes.SelectMany(process => process.Sockets).OfType<SimulatedStreamSocket>()
                .Where(socket => socket.PeerHost is not null && isChosen(socket)),
        ];
        sockets.ForEach(fault);
        return sockets.Count;
    }

    private static Predicate<SimulatedStreamSocket> IsWith(SimulatedHost? peer) =>
        socket => peer is null || socket.PeerHost == peer;

    /// <summary>Those that it is behind, from the innermost.</summary>
    private IEnumerable<SimulatedNat> Nats()
    {
        for (SimulatedNat? nat = Nat; nat is not null; nat = nat.Parent)
        {
            yield return nat;
        }
    }

    /// <summary>The realms that know one of this host's addresses, and what it leads to in each.</summary>
    private IEnumerable<(Realm Realm, IAddressOwner Owner)> RoutesTo(Endpoint address)
    {
        yield return (Nat?.Inside ?? Network.Public, this);
        foreach (SimulatedNat nat in address.IsIPv4 ? [] : Nats())
        {
            yield return (nat.Parent?.Inside ?? Network.Public, nat);
        }
    }

    private void Claim(Endpoint address)
    {
        _addresses.Add(address);
        foreach (var (realm, owner) in RoutesTo(address))
        {
            realm.Add(address, owner);
        }
    }

    private void Leave()
    {
        _addresses.ForEach(address => RoutesTo(address).ToList().ForEach(route => route.Realm.Remove(address)));
        _addresses.Clear();
        foreach (SimulatedNat nat in Nats())
        {
            nat.Hosts.Remove(this);
        }
    }
}
