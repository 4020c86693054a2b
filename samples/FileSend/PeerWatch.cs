using Wire;

namespace FileSend;

internal static class PeerWatch
{
    /// <summary>Runs a transfer, and ends it if the peer dies. Left alone, a reader would wait and a sender would try again.</summary>
    public static async Task WhileAliveAsync(
        this WireNode node,
        WireNodeHandle peer,
        Func<CancellationToken, Task> transfer,
        CancellationToken cancellationToken)
    {
        var died = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        node.LivenessChanged += (_, _) => Look();
        peer.KeepAlive = true;
        Look();

        using var ended = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        Task running = transfer(ended.Token);
        await Task.WhenAny(running, died.Task);
        await ended.CancelAsync();
        try
        {
            await running;
        }
        catch (OperationCanceledException) when (died.Task.IsCompleted)
        {
            throw new IOException($"{peer} went away before the transfer was complete.");
        }

        void Look()
        {
            if (peer.Liveness == Liveness.Dead)
            {
                died.TrySetResult();
            }
        }
    }
}
