using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Sockets;

internal interface ISocketOwner
{
    /// <summary>Takes one packet's body. It may close the socket or hand it on.</summary>
    void OnPacket(FramedSocket socket, Span<byte> packet, long now);

    /// <summary>The socket has connected, can take more, or has broken.</summary>
    void OnChanged(FramedSocket socket);

    /// <summary>Wire itself has thrown while it served the socket, which then breaks.</summary>
    void OnFault(Exception exception);
}

/// <summary>
/// A TCP socket with its writer and reader, from the connect or accept to the close. Its owner changes during that
/// time.
/// </summary>
internal sealed class FramedSocket : IReadyHandler, ITunnel
{
    private const int MaxTunnelledBytes = 16 * 1024;

    private readonly NodeContext _context;
    private readonly IStreamSocket _socket;
    private readonly SocketChannelReader _reader;
    private bool _closed;

    public FramedSocket(
        NodeContext context, IStreamSocket socket, ISocketOwner owner, Endpoint remote, bool isConnected)
    {
        (_context, _socket, Owner, IsConnected) = (context, socket, owner, isConnected);
        _reader = new SocketChannelReader(socket);
        Writer = new SocketChannelWriter(socket);
        Path = new NetworkPath(new AddressPair(remote), Tunnel: this);
        socket.Watch(this, isConnected ? Readiness.Read : Readiness.Write);
    }

    public ISocketOwner Owner { get; set; }

    public SocketChannelWriter Writer { get; }

    public NetworkPath Path { get; }

    public bool IsConnected { get; private set; }

    /// <summary>
    /// The peer closed it, it failed, or it spoke something other than Wire. The owner still has to close it.
    /// </summary>
    public bool IsBroken { get; private set; }

    public bool IsGreeted { get; private set; }

    /// <summary>From here on the socket carries sealed packets of full size, and no handshakes.</summary>
    public void MarkGreeted()
    {
        IsGreeted = true;
        _reader.MaxBodySize = SocketChannelWriter.MaxBodySize;
    }

    /// <summary>Sends a handshake packet or a greeting.</summary>
    public void Send(ReadOnlySpan<byte> packet)
    {
        if (!_closed && !IsGreeted && Writer.PendingBytes < MaxTunnelledBytes)
        {
            packet.CopyTo(Writer.GetBody(packet.Length));
            Writer.Commit(packet.Length);

            // A close may follow at once, and a caller that gets half of a refusal takes this node for unreachable.
            long before;
            do
            {
                before = Writer.PendingBytes;
                Flush();
            }
            while (Writer.PendingBytes > 0 && Writer.PendingBytes < before);
        }
    }

    /// <summary>Writes what the kernel takes, and registers for write readiness only while something is left.</summary>
    public void Flush()
    {
        if (!IsBroken && Writer.Flush())
        {
            _socket.Watch(this, Writer.PendingBytes > 0 ? Readiness.Read | Readiness.Write : Readiness.Read);
        }
        else
        {
            Break();
        }
    }

    public void Break()
    {
        if (!IsBroken)
        {
            IsBroken = true;
            _socket.Watch(this, Readiness.None);
            Owner.OnChanged(this);
        }
    }

    public void Close(bool reset)
    {
        if (!_closed)
        {
            (_closed, IsBroken) = (true, true);
            (reset ? (Action)_socket.Abort : _socket.Dispose)();
            _reader.Dispose();
            Writer.Dispose();
        }
    }

    void IReadyHandler.OnReady(Readiness readiness)
    {
        try
        {
            if (!IsConnected)
            {
                FinishConnect();
                return;
            }

            if ((readiness & Readiness.Read) != 0)
            {
                Read(_context.Loop.Now);
            }

            if ((readiness & Readiness.Write) != 0 && !IsBroken)
            {
                Flush();
                Owner.OnChanged(this);
            }
        }
        catch (Exception exception)
        {
            Owner.OnFault(exception);
            Break();
        }
    }

    private void FinishConnect()
    {
        IsConnected = _socket.FinishConnect();
        if (IsConnected)
        {
            _socket.Watch(this, Readiness.Read);
            Owner.OnChanged(this);
        }
        else
        {
            Break();
        }
    }

    private void Read(long now)
    {
        bool open = _reader.Fill() != IStreamSocket.Closed;
        PacketStatus status;
        while (!IsBroken && (status = _reader.TryRead(out Span<byte> packet)) != PacketStatus.Incomplete)
        {
            if (status == PacketStatus.Malformed || packet.Length < Packet.PrefixSize)
            {
                _context.Drops.Count(DropReason.Malformed, Path, now);
                Break();
                return;
            }

            Owner.OnPacket(this, packet, now);
        }

        if (!open)
        {
            Break();
        }
    }
}
