using System.Diagnostics;

namespace Wire.Benchmarks.Crowds;

/// <summary>Peers in other processes, so that this one's memory and time are the hub's alone.</summary>
internal sealed class Crowd : IDisposable
{
    public const string Flag = "--crowd";

    /// <summary>Each peer has a descriptor and a port, and a process and an address have only so many.</summary>
    private const int PeersPerProcess = 10_000;

    private readonly List<Process> _processes = [];

    /// <summary>Starts peers on an address of their own, prints theirs, and lasts until its input ends.</summary>
    public static async Task ServeAsync(string host, int count, NodeAddress? hub)
    {
        var options = new WireOptions
        {
            Listen = $"{host}:0",
            Selector = new SelectorManager(0),
            MaxOpenSockets = 0,
            DatagramBufferSize = 0,
            IdleTimeout = TimeSpan.FromHours(1),
            InlineReceiver = request => request.TryReply(request.Payload),
        };
        await Parallel.ForAsync(0, count, new ParallelOptions { MaxDegreeOfParallelism = 16 }, async (_, token) =>
        {
            WireNode node = WireNode.Start(options);
            if (hub is { } address)
            {
                await node.GetHandle(address).RequestAsync(new byte[64], token);
            }

            Console.WriteLine(node.Address);
        });
        Console.ReadLine();
    }

    /// <summary>Starts more peers. If there is a hub, each has had a request answered by it.</summary>
    public async IAsyncEnumerable<NodeAddress> AddAsync(int count, NodeAddress? hub)
    {
        foreach (int[] peers in Enumerable.Range(0, count).Chunk(PeersPerProcess))
        {
            string host = $"127.0.0.{_processes.Count + 2}";
            string[] caller = hub is null ? [] : [$"{hub}"];
            Process process = Processes.Start([.. Processes.Self, Flag, host, $"{peers.Length}", .. caller], piped: true);
            _processes.Add(process);
            foreach (int _ in peers)
            {
                string? line = await process.StandardOutput.ReadLineAsync();
                yield return NodeAddress.Parse(line ?? throw new InvalidOperationException("A crowd's process failed."));
            }
        }
    }

    public void Dispose()
    {
        foreach (Process process in _processes)
        {
            process.Kill();
            process.WaitForExit();
            process.Dispose();
        }
    }
}
