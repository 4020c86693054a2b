using System.Net;
using Wire.Associations;
using Wire.Primitives;
using Wire.Testing.Links;
using Wire.Testing.Nats;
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
    private readonly AddressPool _natAddresses = new(IPNetwork.Parse("198.18.0.0/15"));
    private readonly Dictionary<string, Bottleneck> _bottlenecks = [];
    private Func<SimulatedHost, SimulatedHost, Link> _topology = (_, _) => DefaultLink;
    private int _natCount;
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

    internal Realm Public { get; } = new(nat: null, IPNetwork.Parse("10.0.0.0/8"));

    /// <summary>One serves every socket, because a datagram is copied as it is sent.</summary>
    internal byte[] SendBuffer { get; } = new byte[MaxDatagramSize];

    /// <summary>Adds a machine.</summary>
    /// <param name="name">Its name, or null for <c>host1</c>, <c>host2</c> and so on.</param>
    /// <param name="address">Its address, or null for the next free one in <c>10.0.0.0/8</c>.</param>
    /// <exception cref="ArgumentException">
    /// The name or the address is taken, or the address is a wildcard or loopback address.
    /// </exception>
    public SimulatedHost AddHost(string? name = null, IPAddress? address = null) => AddHostBehind(null, name, address);

    /// <summary>Adds a NAT to the public network. <see cref="SimulatedNat.AddHost"/> puts machines behind it.</summary>
    /// <param name="options">How it behaves, or null for <see cref="NatOptions.HomeRouter"/>.</param>
    /// <param name="name">Its name, or null for <c>nat1</c>, <c>nat2</c> and so on.</param>
    /// <param name="address">Its outside address, or null for the next free one in <c>198.18.0.0/15</c>.</param>
    /// <exception cref="ArgumentException">
    /// The name is blank, or the address is taken, is not IPv4, or is a wildcard or loopback address.
    /// </exception>
    public SimulatedNat AddNat(NatOptions? options = null, string? name = null, IPAddress? address = null) =>
        AddNatBehind(null, options, name, address);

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

    internal SimulatedHost AddHostBehind(SimulatedNat? nat, string? name, IPAddress? address)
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
        host.Join(nat, ChooseAddress(nat, address));
        _byName.Add(name, host);
        return host;
    }

    internal SimulatedNat AddNatBehind(SimulatedNat? parent, NatOptions? options, string? name, IPAddress? address)
    {
        Scheduler.Enter();
        name ??= $"nat{_natCount + 1}";
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        Realm realm = parent?.Inside ?? Public;
        AddressPool? pool = parent is null ? _natAddresses : null;
        Endpoint outside = address is null ? realm.Draw(pool: pool) : realm.Checked(address);
        if (!outside.IsIPv4)
        {
            throw new ArgumentException($"A NAT's outside address is IPv4, and {address} is not.", nameof(address));
        }

        var nat = new SimulatedNat(this, parent, options ?? NatOptions.HomeRouter, name, outside, ++_natCount);
        realm.Add(outside, nat);
        return nat;
    }

    /// <summary>Checks or draws an address for a host behind this NAT, or for a public one.</summary>
    internal Endpoint ChooseAddress(SimulatedNat? nat, IPAddress? address, SimulatedHost? mover = null)
    {
        Scheduler.Enter();
        bool isGlobal = address is not null && !Endpoint.From(address, 0).IsIPv4;
        Realm realm = nat is null || isGlobal ? Public : nat.Inside;
        return address is null ? realm.Draw(mover) : realm.Checked(address, mover);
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
}
