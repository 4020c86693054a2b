using System.Diagnostics;
using System.Net;
using System.Runtime.InteropServices;

namespace Wire.Kernel;

internal static class Receiver
{
    public static async Task<int> RunAsync(string listen, string keyFile, bool starve)
    {
        await using WireNode node = WireNode.Start(new WireOptions { Listen = listen, Key = NodeKey.LoadOrCreate(keyFile) });
        return await ReceiveAsync(node, starve);
    }

    /// <summary>Joins a seed, and prints how it can be reached each time that this changes.</summary>
    public static async Task<int> ResideAsync(string seed)
    {
        await using WireNode node = WireNode.Start(new WireOptions { Listen = "[::]:0", Seeds = [seed] });
        var printing = new Lock();
        Task<int> receiving = ReceiveAsync(node, starve: false);
        await node.JoinAsync();
        node.AddressChanged += (_, _) => PrintWhereabouts();
        PrintWhereabouts();
        return await receiving;

        void PrintWhereabouts()
        {
            lock (printing)
            {
                // Read first and printed last: a script that has seen a value finds the others at least as new.
                NatKind nat = node.Nat;
                IPEndPoint? observed = node.ObservedEndPoint;
                NodeAddress address = node.Address;
                Figures.Print("ticket", node.Ticket);
                Figures.Print("address", address);
                Figures.Print("observed", observed);
                Figures.Print("nat", nat);
            }
        }
    }

    /// <summary>Receives inline, because a receive queue would take acknowledged messages with it unseen.</summary>
    public static async Task<int> DieAsync(string listen, string keyFile, int last)
    {
        var arrived = new Run("arrived");
        var options = new WireOptions { Listen = listen, Key = NodeKey.LoadOrCreate(keyFile), InlineReceiver = Receive };
        await using WireNode node = WireNode.Start(options);
        Figures.Print("id", node.Id);
        await Task.Delay(Timeout.Infinite);
        return 1;

        void Receive(InlineMessage message)
        {
            arrived.Add(message.Payload);
            if (arrived.Last == last)
            {
                arrived.Print();
                Process.GetCurrentProcess().Kill();
            }
        }
    }

    private static async Task<int> ReceiveAsync(WireNode node, bool starve)
    {
        var arrived = new Run("arrived");
        using var stop = PosixSignalRegistration.Create(PosixSignal.SIGTERM, signal =>
        {
            signal.Cancel = true;
            node.Dispose();
        });

        Figures.Print("id", node.Id);
        await foreach (WireMessage message in node.ReceiveAllAsync())
        {
            arrived.Add(message.Payload.Span);
            await (starve && arrived.Last == 0 ? StarvePoolAsync() : Task.CompletedTask);
        }

        arrived.Print();
        return arrived.IsSound ? 0 : 1;
    }

    private static async Task StarvePoolAsync()
    {
        long began = Stopwatch.GetTimestamp();
        ThreadPool.SetMaxThreads(Environment.ProcessorCount, Environment.ProcessorCount);
        for (int thread = 0; thread < Environment.ProcessorCount; thread++)
        {
            ThreadPool.QueueUserWorkItem(_ => Thread.Sleep(new WireOptions().DeadAfter * 1.2));
        }

        await Task.Yield();
        Figures.Print("starved_seconds", (int)Stopwatch.GetElapsedTime(began).TotalSeconds);
    }
}
