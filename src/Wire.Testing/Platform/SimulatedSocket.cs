using Wire.Platform;

namespace Wire.Testing.Platform;

/// <summary>
/// What all simulated sockets share: level-triggered readiness, and belonging to a process that may die.
/// </summary>
internal abstract class SimulatedSocket(SimulatedPlatform platform) : ISocket
{
    private Readiness _interest;

    /// <summary>True while the platform has it on its list for the next turn.</summary>
    public bool IsSignalled { get; set; }

    public IReadyHandler? Handler { get; private set; }

    public bool IsDue => !IsDisposed && (Ready & _interest) != 0;

    protected SimulatedPlatform Platform => platform;

    protected bool IsDisposed { get; private set; }

    protected abstract Readiness Ready { get; }

    public void Watch(IReadyHandler handler, Readiness interest)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, this);
        (Handler, _interest) = (handler, interest);
        Signal();
    }

    public void Signal()
    {
        if (!IsSignalled && IsDue)
        {
            platform.Signal(this);
        }
    }

    public void Dispatch()
    {
        if (IsDue)
        {
            Handler!.OnReady(Ready & _interest);
        }
    }

    public void Dispose()
    {
        if (!IsDisposed)
        {
            IsDisposed = true;
            platform.Sockets.Remove(this);
            Close();
        }
    }

    /// <summary>Leaves the network at once, as when the process is killed.</summary>
    public abstract void Sever();

    protected virtual void Close() => Sever();
}
