using System.Runtime.ExceptionServices;

namespace Wire.Testing.Scheduling;

/// <summary>Watches the simulation's thread for exceptions that the test neither handles nor allows.</summary>
internal sealed class ExceptionWatch(Scheduler scheduler, DroppedTasks tasks)
{
    private readonly List<Type> _allowed = [];

    /// <summary>The first exception that a callback let out.</summary>
    public Failure? Failure { get; private set; }

    /// <summary>Rises with each throw that would fail the run if nothing caught it.</summary>
    public long Throws => tasks.Throws;

    public void Start() => AppDomain.CurrentDomain.FirstChanceException += OnThrown;

    public void Stop() => AppDomain.CurrentDomain.FirstChanceException -= OnThrown;

    public void Allow(Type type) => _allowed.Add(type);

    /// <summary>Fails the run, unless the exception is allowed or was thrown after the test's end.</summary>
    public void OnUnhandled(Exception exception, string source)
    {
        if (scheduler.IsCurrentThread && tasks.Contains(exception) && !IsAllowed(exception))
        {
            Failure ??= Failure.Unhandled(exception, scheduler.Elapsed, source);
        }
    }

    /// <summary>How background work ends when it is told to, or when a node is disposed or crashed under it.</summary>
    private static bool IsShutdown(Exception exception) => exception
        is OperationCanceledException
        or ObjectDisposedException { ObjectName: nameof(WireNode) }
        or WireException { Error: WireError.Stopped or WireError.PeerLeft };

    private bool IsAllowed(Exception exception) =>
        IsShutdown(exception) || _allowed.Exists(type => type.IsInstanceOfType(exception));

    private void OnThrown(object? sender, FirstChanceExceptionEventArgs thrown)
    {
        if (scheduler.IsCurrentThread && !IsAllowed(thrown.Exception))
        {
            tasks.Add(thrown.Exception, scheduler.Elapsed);
        }
    }
}
