using System.Diagnostics;
using Wire;

namespace Overlay;

/// <summary>A whole ring in one process, on one network thread.</summary>
internal static class Demonstration
{
    private const int NodeCount = 100;
    private const int KeyCount = 1_000;

    /// <summary>Returns whether every read ended at the right node with the right value.</summary>
    public static async Task<bool> RunAsync()
    {
        var clock = Stopwatch.StartNew();
        await using var selector = new SelectorManager();
        PastryNode first = Start(seeds: []);
        List<PastryNode> nodes = [first];
        while (nodes.Count < NodeCount)
        {
            nodes.Add(Start(seeds: [$"{first.Node.Address}"]));
            await nodes[^1].JoinAsync();
        }

        Report($"{NodeCount} nodes joined through {first.Node.Address}");

        (NodeId Key, string Value)[] pairs =
            [.. Enumerable.Range(0, KeyCount).Select(number => (Ring.KeyOf($"key {number}"), $"value {number}"))];
        await Task.WhenAll(pairs.Select(pair => AnyOf(nodes).PutAsync(pair.Key, pair.Value)));
        Report($"{KeyCount} keys stored, each on {Store.Replicas} nodes");

        PastryNode[] stopped = [.. nodes.Shuffle().Take(NodeCount / 5)];
        PastryNode[] live = [.. nodes.Except(stopped)];
        await Task.WhenAll(stopped.Select(node => node.DisposeAsync().AsTask()));
        Report($"{stopped.Length} nodes stopped at once");

        Answer[] answers = await Task.WhenAll(pairs.Select(pair => AnyOf(live).GetAsync(pair.Key)));
        int found = 0, lost = 0, misrouted = 0;
        foreach (((NodeId key, string value), Answer answer) in pairs.Zip(answers))
        {
            PastryNode[] closest = [.. nodes.OrderBy(node => Ring.Distance(node.Node.Id, key))];
            found += answer.Value == value ? 1 : 0;
            lost += answer.Value is null && closest.Take(Store.Replicas).All(stopped.Contains) ? 1 : 0;
            misrouted += answer.Root.Id == closest.First(live.Contains).Node.Id ? 0 : 1;
        }

        Report($"{found} keys read back, {lost} lost with all their holders, {KeyCount - found - lost} wrong or missing");
        Report($"{misrouted} reads ended at the wrong node; {live.Sum(node => node.Rerouted)} were handed back on the way and rerouted");
        Console.WriteLine($"\nHops per read (mean {answers.Average(answer => answer.Hops):0.00})");
        foreach ((int hops, int count) in answers.CountBy(answer => answer.Hops).OrderBy(bar => bar.Key))
        {
            Console.WriteLine($"{hops,3} {count,5} {new string('#', (int)Math.Ceiling(60.0 * count / KeyCount))}");
        }

        await Task.WhenAll(live.Select(node => node.DisposeAsync().AsTask()));
        return found + lost == KeyCount && misrouted == 0;

        PastryNode Start(string[] seeds) =>
            new(WireNode.Start(new WireOptions { Selector = selector, Seeds = seeds }), TimeProvider.System, Random.Shared);

        void Report(string line) => Console.WriteLine($"{clock.Elapsed.TotalSeconds,5:0.0} s  {line}");
    }

    private static PastryNode AnyOf(IReadOnlyList<PastryNode> nodes) => nodes[Random.Shared.Next(nodes.Count)];
}
