using System.Runtime.CompilerServices;
using Wire.Platform;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Node;

/// <summary>
/// Lets the application wait for a stop or a close, and for the events that it raises. A handler that blocks on such a
/// wait is not kept waiting for the events behind itself.
/// </summary>
internal sealed class StopWaiter(NodeContext context, NodeEvents events)
{
    /// <summary>How long a wait lasts, beyond the linger, for handlers and loggers that block.</summary>
    private const long HandlersGrace = 10 * Time.Second;

    /// <summary>A handler that has not returned after this long is taken to be blocked on its own call.</summary>
    private static readonly TimeSpan HandlerReturnTime = TimeSpan.FromMilliseconds(250);

    // First the loop has drained and closed the sockets; then the last event and log line are out too.
    private readonly Waiter<bool> _closed = new();
    private readonly Waiter<bool> _stopped = new();

    public bool HasClosed => _closed.Task.IsCompleted;

    private IPlatform Platform => context.Platform;

    private TimeSpan LongestWait =>
        Time.ToSpan(Math.Min(context.Settings.Linger + HandlersGrace, int.MaxValue * Time.Millisecond));

    public void OnClosed() => _closed.Succeed(Platform, true);

    public void OnStopped() => _stopped.Succeed(Platform, true);

    public void Wait()
    {
        if (!Platform.IsLoopThread)
        {
            (SerialQueue.CurrentCall is null ? _stopped : _closed).Task.Wait(LongestWait);
        }
    }

    /// <param name="wasClosed">An earlier call has taken the stop as far as the events, and waits for them.</param>
    public async Task WaitAsync(bool wasClosed = false)
    {
        if (context.Loop.IsInTurn)
        {
            return;
        }

        if (SerialQueue.CurrentCall is { } handler)
        {
            if (wasClosed && !Platform.IsSimulated)
            {
                return;
            }

            await WithinLongestWait(_closed.Task);
            if (await IsBlockedAsync(handler, _stopped.Task).ConfigureAwait(false))
            {
                return;
            }
        }

        await WithinLongestWait(_stopped.Task);
    }

    /// <summary>Waits for something that hands messages back, and then until their events have been raised.</summary>
    public async Task WhenHandedBackAsync(Task ended, CancellationToken cancellationToken)
    {
        SerialQueue.Call? handler = SerialQueue.CurrentCall;
        await ended.ConfigureAwait(false);
        var raised = new Waiter<bool>();
        events.WhenRaised(() => raised.Succeed(Platform, true));
        if (handler is null || !await IsBlockedAsync(handler.Value, raised.Task).ConfigureAwait(false))
        {
            await WithinLongestWait(raised.Task.WaitAsync(cancellationToken));
            if (!raised.Task.IsCompleted)
            {
                cancellationToken.ThrowIfCancellationRequested();
            }
        }
    }

    /// <summary>
    /// Whether a handler keeps the events behind it from being raised. Nothing blocks in a simulation.
    /// </summary>
    private async Task<bool> IsBlockedAsync(SerialQueue.Call handler, Task eventsRaised)
    {
        if (Platform.IsSimulated || !handler.IsRunning)
        {
            return false;
        }

        await eventsRaised.WaitAsync(HandlerReturnTime).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return handler.IsRunning;
    }

    private ConfiguredTaskAwaitable WithinLongestWait(Task task) =>
        (Platform.IsSimulated ? task : task.WaitAsync(LongestWait))
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
}
