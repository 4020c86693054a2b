using System.Diagnostics;
using System.Globalization;
using System.Numerics;
using Overlay;
using Wire.Testing;
using Xunit.Abstractions;

namespace Wire.Samples.Tests;

/// <summary>The overlay sample on a simulated plane, where delay grows with distance. WIRE_OVERLAY_NODES sets its size.</summary>
internal sealed class SimulatedRing(Simulation sim, ITestOutputHelper output, double blockedShare = 0, double natShare = 0)
{
    public static readonly int Size =
        int.Parse(Environment.GetEnvironmentVariable("WIRE_OVERLAY_NODES") ?? "100", CultureInfo.InvariantCulture);

    /// <summary>With NATs, the first nodes are public, and are everyone's seeds and relays.</summary>
    public const int Relays = 2;

    private static readonly BigInteger Circle = BigInteger.One << (8 * NodeId.Size);

    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private readonly Dictionary<SimulatedHost, Vector2> _places = [];
    private readonly Dictionary<(SimulatedHost, SimulatedHost), bool> _blocked = [];
    private readonly Dictionary<NodeId, SimulatedHost> _hosts = [];
    private readonly List<SimulatedNat> _nats = [];

    public List<PastryNode> Live { get; } = [];

    /// <summary>How often a path between two different homes has gone from a relay to direct.</summary>
    public int Punches { get; private set; }

    /// <summary>Grows by a quarter at a time, so that joins overlap.</summary>
    public async Task GrowAsync(int size)
    {
        sim.Network.SetLinks((from, to) =>
            new Link { Delay = Delay(from, to), BlocksUdp = IsBlocked(from, to), BlocksTcp = IsBlocked(from, to) });
        Live.Add(Start());
        while (Live.Count < size)
        {
            PastryNode[] joiners = [.. Enumerable.Range(0, Math.Clamp(Live.Count / 4, 1, size - Live.Count)).Select(_ => Start())];
            await Task.WhenAll(joiners.Select(joiner => joiner.JoinAsync()));
            Live.AddRange(joiners);
        }

        Report($"{size} nodes joined");
    }

    public PastryNode AnyNode() => Live[sim.Random.Next(Live.Count)];

    public bool IsBlocked(WireNode first, WireNode second) => IsBlocked(sim.HostOf(first), sim.HostOf(second));

    /// <summary>
    /// Looks up each key from a random node, and checks where it ended by arithmetic that shares nothing with the
    /// sample.
    /// </summary>
    public async Task<double> CheckRootsAsync(NodeId[] keys)
    {
        Answer[] answers = await Task.WhenAll(keys.Select(key => AnyNode().GetAsync(key)));
        double averageHops = answers.Average(answer => answer.Hops);
        int mostHops = answers.Max(answer => answer.Hops);
        Report($"{keys.Length} lookups among {Live.Count} nodes: {averageHops:0.00} hops on average, {mostHops} at most");

        answers.Select(answer => answer.Root.Id).Should().Equal(keys.Select(key => Closest(key).First().Node.Id));
        return answers.Average(answer => answer.Hops);
    }

    /// <summary>Also holds the mean number of hops to Pastry's bound, ceil(log16 N).</summary>
    public async Task CheckLookupsAsync(NodeId[] keys) =>
        (await CheckRootsAsync(keys)).Should().BeInRange(0.9, Math.Ceiling(Math.Log2(Live.Count) / 4));

    public IEnumerable<PastryNode> Closest(NodeId key) => Live.OrderBy(node =>
    {
        var gap = BigInteger.Abs(Number(node.Node.Id) - Number(key));
        return BigInteger.Min(gap, Circle - gap);
    });

    public void Report(string line) =>
        output.WriteLine($"{_clock.Elapsed.TotalSeconds,6:0.0} s real, {sim.Elapsed.TotalSeconds,4:0} s simulated: {line}");

    private static bool AreInTwoHomes(SimulatedHost one, SimulatedHost other) =>
        one.Nat is not null && other.Nat is not null && one.Nat != other.Nat;

    private static BigInteger Number(NodeId id) => new(id.ToByteArray(), isUnsigned: true, isBigEndian: true);

    private PastryNode Start()
    {
        // Spread evenly, so that the share is exact at any size.
        int number = _places.Count;
        bool isBehindNat = number >= Relays && (number - Relays) % 10 < 10 * natShare;
        SimulatedHost host = isBehindNat ? DrawNat().AddHost() : sim.Network.AddHost();
        _places[host] = new Vector2(sim.Random.NextSingle(), sim.Random.NextSingle());

        // A newcomer has no peer to relay for it yet, so its seeds must be within its reach.
        var seeds = Live.Select(member => member.Node).Where(seed => !IsBlocked(host, sim.HostOf(seed))).Take(natShare > 0 ? Relays : 1);
        WireNode node = sim.StartNode(host, new WireOptions
        {
            // Homes use the same addresses, so with a fixed port a dial may first meet the wrong node. That costs a handshake.
            Listen = number % 8 == 0 ? "[::]:9000" : $"[::]:{10_000 + number}",
            Seeds = [.. seeds.Select(seed => $"{seed.Address}")],
            AllowRelay = blockedShare > 0 || number < Relays,
        });
        _hosts[node.Id] = host;
        node.RouteChanged += (_, change) =>
            Punches += change.Previous.Relays.Count > 0 && change.Current.IsDirect && AreInTwoHomes(host, _hosts[change.Handle.Id]) ? 1 : 0;
        return new PastryNode(node, sim.Time, sim.Random);
    }

    /// <summary>Mostly home routers. Some homes hold several nodes, and some are behind a carrier's NAT.</summary>
    private SimulatedNat DrawNat()
    {
        NatOptions home = NatOptions.HomeRouter with { AcceptsStrayPackets = sim.Random.Next(3) == 0, HasIPv6 = sim.Random.Next(4) == 0 };
        _nats.Add(sim.Random.Next(20) switch
        {
            0 => sim.Network.AddNat(NatOptions.Office),
            1 or 2 or 3 => sim.Network.AddNat(NatOptions.Symmetric),
            4 or 5 => sim.Network.AddNat(home with { Filtering = NatBehavior.AddressDependent }),
            6 => sim.Network.AddNat(home with { Filtering = NatBehavior.EndpointIndependent }),
            7 or 8 => sim.Network.AddNat().AddNat(home),
            9 or 10 when _nats.Count > 0 => _nats[sim.Random.Next(_nats.Count)],
            _ => sim.Network.AddNat(home),
        });
        return _nats[^1];
    }

    private TimeSpan Delay(SimulatedHost from, SimulatedHost to) =>
        TimeSpan.FromMilliseconds(1 + (50 * Vector2.Distance(_places[from], _places[to])));

    private bool IsBlocked(SimulatedHost from, SimulatedHost to)
    {
        if (!_blocked.TryGetValue((from, to), out bool blocked))
        {
            _blocked[(from, to)] = _blocked[(to, from)] = blocked = sim.Random.NextDouble() < blockedShare;
        }

        return blocked;
    }
}
