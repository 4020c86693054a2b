using System.Net.Sockets;
using Wire.Handshakes;
using Wire.Primitives;

namespace Wire.Platform.Host;

/// <summary>The life of a TCP socket. Each back end moves the bytes in its own way.</summary>
internal abstract class StreamSocket : HostSocket, IStreamSocket
{
    private const int MaxDiscardReads = 16;

    protected StreamSocket(HostPlatform platform, Socket socket, Endpoint remote)
        : base(platform, socket)
    {
        socket.NoDelay = true;
        Remote = remote;
    }

    public Endpoint Remote { get; }

    public bool IsConnecting { get; private set; }

    /// <summary>False, or a <see cref="SocketException"/>, if the attempt failed at once.</summary>
    public bool StartConnect(Endpoint local)
    {
        if (!local.IsWildcard)
        {
            Socket.Bind(local.ToIPEndPoint());
        }

        IsConnecting = true;
        return Dial();
    }

    public bool FinishConnect()
    {
        IsConnecting = false;
        try
        {
            // Reading the error clears it, and Socket.Connected reads it too, so this must be the only look.
            if (IsDisposed || Socket.GetSocketOption(SocketOptionLevel.Socket, SocketOptionName.Error) is not 0)
            {
                return false;
            }

            if (IsConnectedToItself())
            {
                // An orderly close would hold the port in TIME_WAIT, against the node that is about to bind it.
                Abort();
                return false;
            }

            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    }

    public abstract int Receive(Span<byte> buffer);

    public abstract int Send(ReadOnlySpan<byte> bytes);

    public void Abort()
    {
        Detach();
        Socket.Close(timeout: 0);
    }

    public override void Dispose()
    {
        // Closing over unread bytes sends a reset, which drops what is unsent. A peer that goes on sending still gets
        // one.
        Span<byte> discarded = stackalloc byte[16 * 1_024];
        int reads = 0;
        while (reads < MaxDiscardReads && Receive(discarded) > 0)
        {
            reads++;
        }

        base.Dispose();
    }

    /// <summary>Starts to connect to <see cref="Remote"/> without waiting.</summary>
    protected abstract bool Dial();

    /// <summary>This end's address once connected, or the default value if the system does not say.</summary>
    protected abstract Endpoint FindLocal();

    /// <summary>When a closed local port is dialled, the kernel may draw that very port to dial from.</summary>
    private bool IsConnectedToItself()
    {
        // A dialled wildcard means this host.
        Endpoint local = FindLocal();
        return local.Port == Remote.Port && (Remote.IsWildcard || local.CompareTo(Remote) == 0);
    }
}
