using System.Net.Sockets;

namespace Wire.Platform.Host;

/// <summary>A socket of the operating system, with the handler that watches it.</summary>
internal abstract class HostSocket(HostPlatform platform, Socket socket) : ISocket
{
    private IReadyHandler? _handler;
    private Readiness _ready;

    public Socket Socket { get; } = socket;

    /// <summary>
    /// For direct system calls. Invalid once disposed, because the number may by then belong to someone else.
    /// </summary>
    public int Descriptor { get; private set; } = (int)socket.SafeHandle.DangerousGetHandle();

    public Readiness Interest { get; private set; }

    protected HostPlatform Platform { get; } = platform;

    protected bool IsDisposed { get; private set; }

    public void Watch(IReadyHandler handler, Readiness interest)
    {
        if (!IsDisposed)
        {
            _handler = handler;
            SetInterest(interest);
        }
    }

    /// <summary>Adds to this turn's readiness. True if there was none before.</summary>
    public bool MarkReady(Readiness readiness)
    {
        bool isFirst = _ready == Readiness.None;
        _ready |= readiness;
        return isFirst;
    }

    /// <summary>
    /// Tells the handler what it still cares for: an earlier handler may have changed its interest or disposed the
    /// socket.
    /// </summary>
    public void Dispatch()
    {
        Readiness readiness = _ready & Interest;
        _ready = Readiness.None;
        if (readiness != Readiness.None)
        {
            _handler?.OnReady(readiness);
        }
    }

    public virtual void Dispose()
    {
        Detach();
        Socket.Dispose();
    }

    /// <summary>
    /// Leaves the platform's watch, ahead of closing. A socket that nobody watches touches nothing of the loop's.
    /// </summary>
    protected void Detach()
    {
        SetInterest(Readiness.None);
        _handler = null;
        Descriptor = -1;
        IsDisposed = true;
    }

    private void SetInterest(Readiness interest)
    {
        if (interest != Interest)
        {
            Platform.ChangeInterest(this, interest);
            Interest = interest;
        }
    }
}
