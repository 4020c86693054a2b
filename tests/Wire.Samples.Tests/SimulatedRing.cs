using System.Diagnostics;
using System.Globalization;
using System.Numerics;
using Overlay;
using Wire.Testing;
using Xunit.Abstractions;

namespace Wire.Samples.Tests;

/// <summary>The overlay sample on a simulated plane, where delay grows with distance. WIRE_OVERLAY_NODES sets its size.</summary>
internal sealed class SimulatedRing(Simulation sim, ITestOutputHelper output, double blockedShare = 0)
{
    public static readonly int Size =
        int.Parse(Environment.GetEnvironmentVariable("WIRE_OVERLAY_NODES") ?? "200", CultureInfo.InvariantCulture);

    private static readonly BigInteger Circle = BigInteger.One << (8 * NodeId.Size);

    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private readonly Dictionary<SimulatedHost, Vector2> _places = [];
    private readonly Dictionary<(SimulatedHost, SimulatedHost), bool> _blocked = [];

    public List<PastryNode> Live { get; } = [];

    /// <summary>Grows by a quarter at a time, so that joins overlap.</summary>
    public async Task GrowAsync(int size)
    {
        sim.Network.SetLinks((from, to) =>
            new Link { Delay = Delay(from, to), BlocksUdp = IsBlocked(from, to), BlocksTcp = IsBlocked(from, to) });
        Live.Add(Start());
        while (Live.Count < size)
        {
            PastryNode[] joiners = [.. Enumerable.Range(0, Math.Clamp(Live.Count / 4, 1, size - Live.Count)).Select(_ => Start())];
            await Task.WhenAll(joiners.Select(JoinAsync));
            Live.AddRange(joiners);
        }

        Report($"{size} nodes joined");
    }

    public PastryNode AnyNode() => Live[sim.Random.Next(Live.Count)];

    public bool IsBlocked(WireNode first, WireNode second) => IsBlocked(sim.HostOf(first), sim.HostOf(second));

    public TimeSpan Delay(WireNode first, WireNode second) => Delay(sim.HostOf(first), sim.HostOf(second));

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

    private static BigInteger Number(NodeId id) => new(id.ToByteArray(), isUnsigned: true, isBigEndian: true);

    private PastryNode Start()
    {
        var host = sim.Network.AddHost();
        _places[host] = new Vector2(sim.Random.NextSingle(), sim.Random.NextSingle());
        return new PastryNode(sim.StartNode(host, new WireOptions { AllowRelay = blockedShare > 0 }), sim.Time, sim.Random);
    }

    /// <summary>A newcomer has no peer to relay for it yet, so the one address that it knows must be within its reach.</summary>
    private Task JoinAsync(PastryNode joiner) =>
        joiner.JoinAsync($"{Live.First(member => !IsBlocked(joiner.Node, member.Node)).Node.Address}");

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
