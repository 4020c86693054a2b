using Wire;

namespace Overlay;

/// <summary>One node in a process of its own, driven from standard input.</summary>
internal static class Prompt
{
    public const string Commands = "put KEY VALUE, get KEY, peers, quit";

    public static async Task RunAsync(string listen, string? join)
    {
        var options = new WireOptions { Listen = listen, Seeds = join?.Split(',') ?? [], AllowRelay = true };
        await using var node = new PastryNode(WireNode.Start(options), TimeProvider.System, Random.Shared);
        await node.JoinAsync();
        Console.WriteLine($"Listening at {node.Node.Address}\nCommands: {Commands}");
        while (await Task.Run(ReadCommand) is { } words and not ["quit"])
        {
            try
            {
                Console.WriteLine(words switch
                {
                    ["put", string key, string value] => Describe("stored", await node.PutAsync(Ring.KeyOf(key), value)),
                    ["get", string key] when await node.GetAsync(Ring.KeyOf(key)) is var answer =>
                        Describe(answer.Value ?? "not found", answer),
                    ["peers"] => string.Join('\n', node.Membership.Peers.Select(Describe).DefaultIfEmpty("none")),
                    _ => $"Commands: {Commands}",
                });
            }
            catch (TimeoutException)
            {
                Console.WriteLine("The ring did not answer.");
            }
        }
    }

    private static string[]? ReadCommand()
    {
        Console.Write("> ");
        return Console.ReadLine()?.Split(' ', 3, StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries);
    }

    private static string Describe(string outcome, Answer answer) => $"{outcome}  (root {answer.Root}, hops {answer.Hops})";

    private static string Describe(WireNodeHandle peer) =>
        $"{peer}  {peer.Liveness}, {peer.Proximity?.TotalMilliseconds:0.00} ms, {peer.Route}";
}
