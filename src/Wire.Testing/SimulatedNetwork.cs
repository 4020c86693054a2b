using System.Net;
using Wire.Associations;
using Wire.Primitives;
using Wire.Testing.Links;
using Wire.Testing.Scheduling;

namespace Wire.Testing;

/// <summary>
/// Hosts and the links between them. A change applies to what is sent from then on. Members are for the simulation's
/// thread, and throw <see cref="ArgumentException"/> for a null argument or a host of another simulation.
/// </summary>
public sealed class SimulatedNetwork
{
    internal const int MaxDatagramSize = 65_507;

    private static readonly Link DefaultLink = new();
    private static readonly Link Loopback = new() { Delay = TimeSpan.Zero, MaxPacketSize = 65_536 };

    private readonly Dictionary<string, SimulatedHost> _byName = new(StringComparer.OrdinalIgnoreCase);
    private readonly Dictionary<string, IPAddress[]> _records = new(StringComparer.OrdinalIgnoreCase);
    private readonly Dictionary<Endpoint, SimulatedHost> _byAddress = [];
    private readonly Dictionary<string, Bottleneck> _bottlenecks = [];
    private Func<SimulatedHost, SimulatedHost, Link> _topology = (_, _) => DefaultLink;
    private uint _lastAddress = 10u << 24;
    private int _lastSide;

    internal SimulatedNetwork(Scheduler scheduler, Journal journal, ExceptionWatch watch, Random random)
    {
        Scheduler = scheduler;
        Journal = journal;
        Watch = watch;
        Random = random;
    }

    internal Scheduler Scheduler { get; }

    internal Journal Journal { get; }

    internal ExceptionWatch Watch { get; }

    internal Random Random { get; }

    /// <summary>One serves every socket, because a datagram is copied as it is sent.</summary>
    internal byte[] SendBuffer { get; } = new byte[MaxDatagramSize];

    /// <summary>Adds a machine.</summary>
    /// <param name="name">Its name, or null for <c>host1</c>, <c>host2</c> and so on.</param>
    /// <param name="address">Its address, or null for the next free one in <c>10.0.0.0/8</c>.</param>
    /// <exception cref="ArgumentException">
    /// The name or the address is taken, or the address is a wildcard or loopback address.
    /// </exception>
    public SimulatedHost AddHost(string? name = null, IPAddress? address = null)
    {
        for (int number = _byName.Count + 1; name is null; number++)
        {
            name = _byName.ContainsKey($"host{number}") ? null : $"host{number}";
        }

        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        if (_byName.ContainsKey(name))
        {
            throw new ArgumentException($"There is already a host named '{name}'.", nameof(name));
        }

        var host = new SimulatedHost(this, name);
        host.AddAddress(address);
        _byName.Add(name, host);
        return host;
    }

    /// <summary>Makes a name resolve to these addresses from now on, even if it is a host's own name.</summary>
    /// <param name="name">The name. Case does not matter.</param>
    /// <param name="addresses">In the order that a look-up gives. With none, the name no longer resolves.</param>
    /// <exception cref="ArgumentException">The name is blank, or an address is null.</exception>
    public void SetName(string name, params IPAddress[] addresses)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        ArgumentNullException.ThrowIfNull(addresses);
        Array.ForEach(addresses, address => ArgumentNullException.ThrowIfNull(address, nameof(addresses)));
        Scheduler.Enter();
        _records[name] = [.. addresses];
        Journal.Write($"{name} now resolves to [{string.Join<IPAddress>(", ", addresses)}]");
    }

    /// <summary>
    /// Sets every link between two different hosts, present and future, replacing all earlier settings.
    /// </summary>
    public void SetLinks(Link link)
    {
        ArgumentNullException.ThrowIfNull(link);
        SetLinks((_, _) => link);
        Journal.Write($"all links are now {Describe(link)}");
    }

    /// <summary>Sets every link between two different hosts by a rule, replacing all earlier settings.</summary>
    /// <param name="topology">
    /// Given the sending and the receiving host. It is asked once for each direction, when that is first used.
    /// </param>
    public void SetLinks(Func<SimulatedHost, SimulatedHost, Link> topology)
    {
        ArgumentNullException.ThrowIfNull(topology);
        Scheduler.Enter();
        _topology = topology;
        foreach (Channel channel in _byName.Values.SelectMany(host => host.Channels.Values).ToList())
        {
            channel.Link = LinkByRule(channel.From, channel.To);
        }
    }

    /// <summary>Sets the link between two hosts, in both directions.</summary>
    public void SetLink(SimulatedHost first, SimulatedHost second, Link link)
    {
        SetOneWayLink(first, second, link);
        SetOneWayLink(second, first, link);
    }

    /// <summary>Sets one direction of the link between two hosts.</summary>
    public void SetOneWayLink(SimulatedHost from, SimulatedHost to, Link link)
    {
        ArgumentNullException.ThrowIfNull(link);
        GetChannel(Checked(from), Checked(to)).Link = link;
        Journal.Write($"{from} > {to} is now {Describe(link)}");
    }

    /// <summary>
    /// One direction of the link between two hosts, to change with a <c>with</c> expression and set again.
    /// </summary>
    public Link GetLink(SimulatedHost from, SimulatedHost to) => GetChannel(Checked(from), Checked(to)).Link;

    /// <summary>Cuts these hosts off from all others, but not from each other, until <see cref="Heal"/>.</summary>
    public void Partition(params SimulatedHost[] hosts)
    {
        ArgumentNullException.ThrowIfNull(hosts);
        _lastSide++;
        Array.ForEach(Array.ConvertAll(hosts, Checked), host => host.Side = _lastSide);
        Journal.Write($"partition around {string.Join(", ", hosts.Select(host => host.Name))}");
    }

    /// <summary>Ends all partitions. Links stay as they were set.</summary>
    public void Heal()
    {
        Scheduler.Enter();
        Journal.Write($"partitions end");
        foreach (SimulatedHost host in _byName.Values)
        {
            host.Side = 0;
        }
    }

    internal IPAddress[] Resolve(string name) =>
        [.. _records.GetValueOrDefault(name) ?? _byName.GetValueOrDefault(name)?.Addresses ?? []];

    internal SimulatedHost? FindHost(Endpoint endpoint) => _byAddress.GetValueOrDefault(endpoint with { Port = 0 });

    internal Bottleneck GetBottleneck(string name) =>
        _bottlenecks.TryGetValue(name, out Bottleneck? known) ? known : _bottlenecks[name] = new Bottleneck();

    internal Channel GetChannel(SimulatedHost from, SimulatedHost to)
    {
        if (!from.Channels.TryGetValue(to, out Channel? channel))
        {
            from.Channels.Add(to, channel = new Channel(this, from, to, LinkByRule(from, to)));
        }

        return channel;
    }

    internal Endpoint Assign(IPAddress? address, SimulatedHost host)
    {
        Scheduler.Enter();
        Endpoint endpoint = address is null ? NextFreeAddress() : Endpoint.From(address, 0);
        bool isUndialable = endpoint.IsWildcard || (address is not null && IPAddress.IsLoopback(address));
        if (isUndialable || !_byAddress.TryAdd(endpoint, host))
        {
            throw new ArgumentException(
                $"{address} is taken, or is not an address that other hosts could dial.", nameof(address));
        }

        return endpoint;
    }

    internal SimulatedHost Checked(SimulatedHost host)
    {
        ArgumentNullException.ThrowIfNull(host);
        Scheduler.Enter();
        return host.Network == this
            ? host
            : throw new ArgumentException($"{host} belongs to another simulation.", nameof(host));
    }

    // A record prints its numbers in the current culture, and a trace must be the same everywhere.
    private static string Describe(Link link) =>
        FormattableString.Invariant($"delay {link.Delay.TotalMilliseconds} ms, {link.BitsPerSecond} bit/s, ") +
        FormattableString.Invariant($"loss {link.Loss:F2}, packets to {link.MaxPacketSize} B") +
        (link.BlocksUdp ? ", no UDP" : "") +
        (link.BlocksTcp ? ", no TCP" : "") +
        (link.RefusesConnects ? ", refusing" : "");

    private Link LinkByRule(SimulatedHost from, SimulatedHost to) =>
        from == to
            ? Loopback
            : _topology(from, to)
                ?? throw new InvalidOperationException($"The topology gave no link from {from} to {to}.");

    private Endpoint NextFreeAddress()
    {
        while (_byAddress.ContainsKey(Endpoint.FromIPv4(++_lastAddress, 0)))
        {
        }

        return Endpoint.FromIPv4(_lastAddress, 0);
    }
}
