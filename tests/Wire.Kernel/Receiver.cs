using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Wire.Kernel;

internal static class Receiver
{
    public static async Task<int> RunAsync(string listen, string keyFile, bool starve)
    {
        var arrived = new Run("arrived");
        await using WireNode node = WireNode.Start(new WireOptions { Listen = listen, Key = NodeKey.LoadOrCreate(keyFile) });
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
