using System.Net;
using Wire.Primitives;
using Wire.Testing.Links;
using Wire.Testing.Platform;

namespace Wire.Testing;

/// <summary>A machine on the simulated network. Its members are for the simulation's thread.</summary>
public sealed class SimulatedHost
{
    private readonly List<Endpoint> _addresses = [];

    internal SimulatedHost(SimulatedNetwork network, string name) => (Network, Name) = (network, name);

    /// <summary>Its name in the trace, which also resolves to its addresses.</summary>
    public string Name { get; }

    /// <summary>Its first address.</summary>
    public IPAddress Address => Addresses.First();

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

    internal IEnumerable<IPAddress> Addresses => _addresses.Select(address => address.ToIPEndPoint().Address);

    internal SimulatedNetwork Network { get; }

    internal PortTable Ports { get; } = new();

    internal List<SimulatedPlatform> Processes { get; } = [];

    /// <summary>The channels that lead away from here, each made when it is first used.</summary>
    internal Dictionary<SimulatedHost, Channel> Channels { get; } = [];

    /// <summary>Hosts on different sides are partitioned.</summary>
    internal int Side { get; set; }

    /// <summary>Gives the host one more address, of either family, and returns it.</summary>
    /// <param name="address">The address, or null for the next free one in <c>10.0.0.0/8</c>.</param>
    /// <exception cref="ArgumentException">The address is taken, or is a wildcard or loopback address.</exception>
    public IPAddress AddAddress(IPAddress? address = null)
    {
        _addresses.Add(Network.Assign(address, this));
        return Addresses.Last();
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
    public int ResetSockets(SimulatedHost? peer = null) => Strike(peer, socket => socket.InjectReset());

    /// <summary>
    /// Makes the host's open TCP connections stop carrying for good, with no sign to either end, and returns how many.
    /// </summary>
    /// <param name="peer">Only those with this host; null for all.</param>
    public int StallSockets(SimulatedHost? peer = null) => Strike(peer, socket => socket.InjectStall());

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

    private int Strike(SimulatedHost? peer, Action<SimulatedStreamSocket> fault)
    {
        Network.Scheduler.Enter();
        List<SimulatedStreamSocket> sockets =
        [
            .. Processes.SelectMany(process => process.Sockets).OfType<SimulatedStreamSocket>()
                .Where(socket => socket.PeerHost is { } other && (peer is null || other == peer)),
        ];
        sockets.ForEach(fault);
        return sockets.Count;
    }
}
