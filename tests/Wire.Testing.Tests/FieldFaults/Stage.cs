using System.Globalization;
using System.Runtime.CompilerServices;

namespace Wire.Testing.Tests.FieldFaults;

/// <summary>
/// A simulation for scripted tests, whose nodes and messages keep their own records. Each script runs over a few seeds.
/// WIRE_SCRIPT_SEEDS=200 runs more, and WIRE_SCRIPT_TRACE=7 prints the trace of that seed alone.
/// </summary>
internal sealed class Stage(Simulation simulation)
{
    /// <summary>The jitter makes each seed a different race.</summary>
    public static readonly Link Clear = new() { Delay = TimeSpan.FromMilliseconds(5), Jitter = TimeSpan.FromMilliseconds(1) };

    public static readonly Link Cut = Clear with { BlocksUdp = true, BlocksTcp = true };
    public static readonly Link OnlyTcp = Clear with { BlocksUdp = true };
    public static readonly Link OnlyUdp = Clear with { BlocksTcp = true };

    /// <summary>Slow enough for a fault to land in the middle of a message: a megabyte takes 0.4 s.</summary>
    public static readonly Link Slow = Clear with { BitsPerSecond = 20_000_000 };

    public Simulation Simulation => simulation;

    public SimulatedNetwork Network => simulation.Network;

    public List<Actor> Actors { get; } = [];

    public List<Flow> Flows { get; } = [];

    public static async Task RunAsync(Func<Stage, Task> script, int seeds = 2, TimeSpan uptime = default, TimeSpan? timeLimit = null)
    {
        int? traced = Setting("WIRE_SCRIPT_TRACE");
        foreach (int seed in traced is { } only ? [only] : Enumerable.Range(1, Setting("WIRE_SCRIPT_SEEDS") ?? seeds))
        {
            var options = new SimulationOptions
            {
                Seed = seed,
                Trace = traced is null ? null : Console.Out,
                Uptime = uptime,
                TimeLimit = timeLimit ?? TimeSpan.FromMinutes(10),
            };
            await Simulation.RunAsync(options, async simulation =>
            {
                var stage = new Stage(simulation);
                stage.Network.SetLinks(Clear);
                await script(stage);
                stage.Actors.SelectMany(actor => actor.Log).Should().NotContain(line => line.Contains("error of its own"));
                stage.Flows.Should().NotContain(flow => flow.Damaged > 0);
            });
        }
    }

    public Actor Start(WireOptions options = null, SimulatedHost host = null) =>
        new(this, log => simulation.StartNode(host ?? Network.AddHost(), (options ?? new()) with { LoggerFactory = log }));

    public Actor[] StartMany(int count, WireOptions options = null) => [.. Enumerable.Range(0, count).Select(_ => Start(options))];

    public (Actor, Actor) StartPair(WireOptions options = null) => (Start(options), Start(options));

    public Actor Restart(Actor old) => new(this, _ => simulation.Restart(old.Node), old);

    public void SetLink(Actor first, Actor second, Link link) => Network.SetLink(first.Host, second.Host, link);

    public void SetOneWayLink(Actor from, Actor to, Link link) => Network.SetOneWayLink(from.Host, to.Host, link);

    public Task Seconds(double seconds) => simulation.Seconds(seconds);

    /// <summary>Waits for a time that the seed chooses.</summary>
    public Task UpToSeconds(double most) => Seconds(simulation.Random.NextDouble() * most);

    public async Task UntilAsync(
        Func<bool> condition, double withinSeconds = 30, [CallerArgumentExpression(nameof(condition))] string text = "")
    {
        TimeSpan deadline = simulation.Elapsed + TimeSpan.FromSeconds(withinSeconds);
        while (!condition())
        {
            Assert.True(simulation.Elapsed < deadline, $"Not within {withinSeconds} s: {text}");
            await Seconds(0.001);
        }
    }

    public void ShouldHaveMet(params Fault[] faults) =>
        faults.Should().OnlyContain(fault => simulation.Count(fault) > 0, "the test is about these faults");

    public void ShouldHaveNoDeaths() => Actors.Should().NotContain(actor => actor.Verdicts.Contains(Liveness.Dead));

    /// <summary>Every flow has arrived once, whole and in order, and nobody was given up on the way.</summary>
    public async Task AllShouldArriveAsync()
    {
        foreach (Flow flow in Flows)
        {
            await flow.ShouldArriveAsync();
        }

        ShouldHaveNoDeaths();
    }

    private static int? Setting(string name) =>
        Environment.GetEnvironmentVariable(name) is { } text ? int.Parse(text, CultureInfo.InvariantCulture) : null;
}
