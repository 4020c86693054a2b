using System.Diagnostics.CodeAnalysis;
using System.Net.Sockets;
using Wire.Platform.Host;
using Wire.Platform.Linux;

namespace Wire.Platform.Portable;

/// <summary>The back end for every system, on <see cref="Socket.Select(System.Collections.IList?, System.Collections.IList?, System.Collections.IList?, int)"/>.</summary>
[SuppressMessage("Design", "CA1001", Justification = "The loop thread frees it after the last turn.")]
internal sealed class PortablePlatform : HostPlatform
{
    private readonly Dictionary<Socket, HostSocket> _watched = [];
    private readonly List<Socket> _readable = [];
    private readonly List<Socket> _writable = [];
    private readonly List<Socket> _failed = [];
    private readonly DatagramBuffers _buffers = new();
    private readonly DatagramBatches _batches = new();
    private WakeChannel? _wakeChannel;

    public override StreamSocket WrapStream(Socket socket, Endpoint remote) => new PortableStreamSocket(this, socket, remote);

    public override void ChangeInterest(HostSocket socket, Readiness interest)
    {
        if (interest == Readiness.None)
        {
            _watched.Remove(socket.Socket);
        }
        else
        {
            _watched[socket.Socket] = socket;
        }
    }

    // No managed call sets a datagram's source address, which a wildcard needs in order to answer from the one that was dialled.
    protected override IDatagramSocket WrapDatagrams(Socket socket, bool isWildcard) => isWildcard && Libc.IsAvailable
        ? new LinuxDatagramSocket(this, socket, isWildcard, _batches, LinuxFeatures.None)
        : new PortableDatagramSocket(this, socket, _buffers);

    protected override void Open() => _wakeChannel = new WakeChannel();

    protected override void Close() => _wakeChannel?.Dispose();

    protected override void Signal()
    {
        if (!_wakeChannel!.TrySignal())
        {
            RearmWake();
        }
    }

    protected override bool Wait(long timeout)
    {
        ListWatched();

        // Select cuts its timeout down to whole milliseconds, and the loop would spin through the remainder.
        long rounded = timeout <= 0 ? timeout : (timeout + Time.Millisecond - 1) / Time.Millisecond * Time.Millisecond;
        Socket.Select(_readable, _writable, _failed, (int)rounded);

        bool isSignalled = _readable.Remove(_wakeChannel!.Socket);
        if (isSignalled)
        {
            _wakeChannel.Drain();
        }

        ReportAll(_readable, Readiness.Read);
        ReportAll(_writable, Readiness.Write);
        ReportAll(_failed, Readiness.Read | Readiness.Write);
        return isSignalled;
    }

    private void ListWatched()
    {
        _readable.Add(_wakeChannel!.Socket);
        foreach ((Socket socket, HostSocket watched) in _watched)
        {
            // A refused connect shows in the error list alone on Windows, and as a hang-up, which counts as readable, on macOS.
            bool isConnecting = watched is StreamSocket { IsConnecting: true };
            if (isConnecting && OperatingSystem.IsWindows())
            {
                _failed.Add(socket);
            }
            else if (isConnecting || (watched.Interest & Readiness.Read) != 0)
            {
                _readable.Add(socket);
            }

            if ((watched.Interest & Readiness.Write) != 0)
            {
                _writable.Add(socket);
            }
        }
    }

    private void ReportAll(List<Socket> sockets, Readiness readiness)
    {
        foreach (Socket socket in sockets)
        {
            HostSocket watched = _watched[socket];
            Report(watched, watched is StreamSocket { IsConnecting: true } ? readiness | Readiness.Write : readiness);
        }

        sockets.Clear();
    }
}
