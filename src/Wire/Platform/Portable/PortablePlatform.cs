using System.Diagnostics.CodeAnalysis;
using System.Net.Sockets;
using Wire.Platform.Host;
using Wire.Platform.Linux;
using Wire.Primitives;

namespace Wire.Platform.Portable;

/// <summary>Waits until a socket is ready, and leaves only the ready ones in the lists.</summary>
internal delegate void SelectCall(List<Socket> readable, List<Socket> writable, List<Socket> failed, int microseconds);

/// <summary>The back end for every system, on <c>Socket.Select</c>.</summary>
[SuppressMessage("Design", "CA1001", Justification = "The loop thread frees it after the last turn.")]
internal sealed class PortablePlatform(SelectCall select) : HostPlatform
{
    /// <summary>
    /// The longest that a lost signal delays a wake. The system may refuse the datagram, or drop it and tell no one.
    /// </summary>
    public const long WakeCheckInterval = 250 * Time.Millisecond;

    private readonly Dictionary<Socket, HostSocket> _watched = [];
    private readonly List<Socket> _readable = [];
    private readonly List<Socket> _writable = [];
    private readonly List<Socket> _failed = [];
    private readonly DatagramBuffers _buffers = new();
    private readonly DatagramBatches _batches = new();
    private WakeChannel? _wakeChannel;

    public PortablePlatform()
        : this(Socket.Select)
    {
    }

    public override StreamSocket WrapStream(Socket socket, Endpoint remote) =>
        new PortableStreamSocket(this, socket, remote);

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

    // No managed call sets a datagram's source address, which a wildcard needs in order to answer from the one that was
    // dialled.
    protected override IDatagramSocket WrapDatagrams(Socket socket, bool isWildcard) => isWildcard && Libc.IsAvailable
        ? new LinuxDatagramSocket(this, socket, isWildcard, _batches, LinuxFeatures.None)
        : new PortableDatagramSocket(this, socket, _buffers);

    protected override void Open() => _wakeChannel = new WakeChannel();

    protected override void Close() => _wakeChannel?.Dispose();

    protected override void Signal() => _wakeChannel!.Signal();

    // A signal only ends the sleep, and the pending wake decides on a turn. So a lost signal loses no turn, and a late
    // one adds none.
    protected override bool Wait(long timeout)
    {
        long deadline = timeout == Timeout.Infinite ? Time.Never : Now + timeout;
        bool isAnyReady;
        do
        {
            isAnyReady = WaitForSockets(Math.Clamp(deadline - Now, 0, WakeCheckInterval));
        }
        while (!isAnyReady && !IsWakePending && Now < deadline);

        return IsWakePending;
    }

    /// <summary>Reports the watched sockets that are ready, and returns whether there were any.</summary>
    private bool WaitForSockets(long timeout)
    {
        ListWatched();

        // Select cuts its timeout down to whole milliseconds, and the loop would spin through the remainder.
        long rounded = (timeout + Time.Millisecond - 1) / Time.Millisecond * Time.Millisecond;
        Select((int)rounded);

        if (_readable.Remove(_wakeChannel!.Socket))
        {
            _wakeChannel.Drain();
        }

        bool isAnyReady = _readable.Count + _writable.Count + _failed.Count > 0;
        ReportAll(_readable, Readiness.Read);
        ReportAll(_writable, Readiness.Write);
        ReportAll(_failed, Readiness.Read | Readiness.Write);
        return isAnyReady;
    }

    /// <summary>A call that fails leaves every socket in its list, ready or not.</summary>
    private void Select(int microseconds)
    {
        try
        {
            select(_readable, _writable, _failed, microseconds);
        }
        catch (SocketException exception) when (exception.SocketErrorCode == SocketError.Interrupted)
        {
            // On macOS the runtime does not retry after a signal. The caller waits again.
            _readable.Clear();
            _writable.Clear();
            _failed.Clear();
        }
        catch (SocketException)
        {
            // The kernel is short of memory, or the lists are too long for it. That may last, so ask one by one.
            Thread.Sleep(microseconds == 0 ? 0 : 1);
            _readable.RemoveAll(socket => !socket.IsReady(SelectMode.SelectRead));
            _writable.RemoveAll(socket => !socket.IsReady(SelectMode.SelectWrite));
            _failed.RemoveAll(socket => !socket.IsReady(SelectMode.SelectError));
        }
    }

    private void ListWatched()
    {
        _readable.Add(_wakeChannel!.Socket);
        foreach ((Socket socket, HostSocket watched) in _watched)
        {
            // A refused connect shows in the error list alone on Windows, and as a hang-up, which counts as readable,
            // on macOS.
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
