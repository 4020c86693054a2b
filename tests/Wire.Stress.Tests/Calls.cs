using System.Collections.Concurrent;

namespace Wire.Stress.Tests;

/// <summary>The exceptions that a member documents, apart from cancellation.</summary>
[Flags]
internal enum Throws
{
    Nothing = 0,
    Disposed = 1,
    Stopped = 2,
    PeerFailed = 4,
    TimedOut = 8,
    NoPath = 16,
    ServiceFailed = 32,
    Failures = Disposed | Stopped | PeerFailed,
}

/// <summary>Watches a round's calls: each must end, and may throw only what its member documents.</summary>
internal sealed class Calls(Report report)
{
    /// <summary>Far beyond every timeout of the nodes, so that a busy machine does not pass for a hang.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    private readonly ConcurrentDictionary<Task, string> _open = new();

    /// <summary>Whether restarts, closes, slow readers and a busy machine can account for a message's failure.</summary>
    public static bool IsExplained(WireException failure, NodeRun sender) =>
        IsDocumented(failure, Throws.Stopped | Throws.PeerFailed, sender);

    /// <summary>Makes a call on this thread. The task never fails.</summary>
    public Task Start(string name, NodeRun caller, Throws documented, Func<Task> call, CancellationToken token = default)
    {
        Task task = JudgeAsync();
        if (!task.IsCompleted)
        {
            _open[task] = $"{name} on {caller}";
            _ = task.ContinueWith(ended => _open.TryRemove(ended, out _), TaskScheduler.Default);
        }

        return task;

        async Task JudgeAsync()
        {
            try
            {
                await call().ConfigureAwait(false);
            }
            catch (OperationCanceledException) when (token.IsCancellationRequested)
            {
            }
            catch (Exception exception) when (!IsDocumented(exception, documented, caller))
            {
                report.Fail($"{name} on {caller} threw {exception}");
            }
            catch (ObjectDisposedException)
            {
                report.Count(Occurrence.CalledAfterDisposal);
            }
            catch (WireException)
            {
            }
        }
    }

    /// <summary>Waits for the calls that are open now.</summary>
    public Task WaitForAllAsync() => WaitAsync(Task.WhenAll(_open.Keys), "A call");

    /// <exception cref="TimeoutException">It hangs.</exception>
    public async Task WaitAsync(Task task, string what)
    {
        await task.WaitAsync(Patience).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (!task.IsCompleted)
        {
            throw new TimeoutException($"{what} hangs. Open calls: {string.Join(", ", _open.Values.Distinct())}.");
        }

        await task;
    }

    private static bool IsDocumented(Exception exception, Throws documented, NodeRun caller) =>
        (documented & KindOf(exception, caller)) != 0;

    private static Throws KindOf(Exception exception, NodeRun caller) => exception switch
    {
        ObjectDisposedException { ObjectName: nameof(WireNode) } when caller.IsStopping => Throws.Disposed,
        WireException failure => failure.Error switch
        {
            WireError.Stopped when caller.IsStopping => Throws.Stopped,
            WireError.PeerSilent or WireError.PeerRestarted or WireError.PeerLeft => Throws.PeerFailed,
            WireError.PeerGaveUp or WireError.Closed or WireError.Refused => Throws.PeerFailed,

            // A member may restart on the port that another has left.
            WireError.WrongPeer => Throws.PeerFailed,
            WireError.RequestTimedOut => Throws.TimedOut,
            WireError.NoService or WireError.HandlerFailed or WireError.RequestRefused => Throws.ServiceFailed,
            WireError.PathUnavailable => Throws.NoPath,
            _ => Throws.Nothing,
        },
        _ => Throws.Nothing,
    };
}
