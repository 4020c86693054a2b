using Wire.Platform;
using Wire.Primitives;

namespace Wire.Testing.Platform;

internal sealed class SimulatedListener(SimulatedPlatform platform, Endpoint local, int bufferBytes)
    : SimulatedSocket(platform), IListenerSocket
{
    private const int Backlog = 512;

    private readonly Queue<SimulatedStreamSocket> _callers = new();
    private bool _isClosed;

    public Endpoint Local { get; set; } = local;

    public bool IsFull => _callers.Count >= Backlog;

    protected override Readiness Ready => _callers.Count > 0 ? Readiness.Read : Readiness.None;

    /// <summary>This end of a connection whose handshake is still under way.</summary>
    public SimulatedStreamSocket Answer(Endpoint dialled, Endpoint caller) =>
        new(Platform, dialled, caller, bufferBytes);

    public void Enqueue(SimulatedStreamSocket socket)
    {
        if (_isClosed)
        {
            socket.Sever();
            return;
        }

        _callers.Enqueue(socket);
        Signal();
    }

    public IStreamSocket? Accept(out bool exhausted)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, this);
        exhausted = false;
        return _callers.TryDequeue(out SimulatedStreamSocket? socket) ? Platform.Own(socket) : null;
    }

    public override void Sever()
    {
        _isClosed = true;
        Platform.Host.Ports.Listeners.Remove(this);
        while (_callers.TryDequeue(out SimulatedStreamSocket? socket))
        {
            socket.Sever();
        }
    }
}
