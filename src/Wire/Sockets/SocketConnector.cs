using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Sockets;

/// <summary>
/// An accepted socket, until its <see cref="HelloMessage"/> names an association. Where UDP is blocked, a handshake
/// comes first.
/// </summary>
internal sealed class SocketConnector : ISocketOwner
{
    private const int MaxPackets = 64;

    private readonly NodeContext _context;
    private readonly SocketManager _manager;
    private readonly ITunnelHandler _handler;
    private readonly FramedSocket _socket;
    private int _packets;
    private bool _wasExtended;

    public SocketConnector(
        NodeContext context, SocketManager manager, ITunnelHandler handler, IStreamSocket socket, long now)
    {
        (_context, _manager, _handler) = (context, manager, handler);
        _socket = new FramedSocket(context, socket, this, socket.Remote, isConnected: true);
        Deadline = now + TimeToGreet;
        Node = new LinkedListNode<SocketConnector>(this);
    }

    public LinkedListNode<SocketConnector> Node { get; }

    public long Deadline { get; private set; }

    public Endpoint Host => _socket.Path.Remote.Host;

    public bool HasSentPacket => _packets > 0;

    private long TimeToGreet => 2 * _context.Settings.SocketStepTimeout();

    public void Close()
    {
        _socket.Close(reset: false);
        _manager.Remove(this);
    }

    void ISocketOwner.OnChanged(FramedSocket socket)
    {
        if (socket.IsBroken)
        {
            Close();
        }
    }

    void ISocketOwner.OnFault(Exception exception) => _context.Log.InternalError(exception);

    void ISocketOwner.OnPacket(FramedSocket socket, Span<byte> packet, long now)
    {
        PacketType type = Packet.TypeOf(packet);
        bool isExpected = type is PacketType.FirstFlight or PacketType.ThirdFlight or PacketType.Hello;
        if (++_packets > MaxPackets || !isExpected)
        {
            Refuse(DropReason.Malformed, now);
        }
        else if (type == PacketType.Hello)
        {
            OnHello(packet, now);
        }
        else
        {
            if (type == PacketType.ThirdFlight
                && !_wasExtended
                && _handler.ExpectsThirdFlight(Packet.IdOf(packet), socket.Path))
            {
                // The handshake has taken a round trip, and the verdict and the hello need another.
                _wasExtended = true;
                Deadline = now + TimeToGreet;
                _manager.OnDeadlineExtended(this);
            }

            _handler.OnHandshakePacket(packet, socket.Path, now);
        }
    }

    private void OnHello(Span<byte> packet, long now)
    {
        if (_handler.FindAssociation(Packet.IdOf(packet)) is not { HasEnded: false } association)
        {
            _handler.ReportUnknownAssociation(Packet.IdOf(packet), _socket.Path, now);
        }
        else if (HelloMessage.Open(packet, association.Greetings.Secrets) is not { } hello)
        {
            Refuse(DropReason.NotAuthentic, now);
        }
        else if (!association.Greetings.TryTake(hello))
        {
            Refuse(DropReason.Replayed, now);
        }
        else
        {
            _manager.Remove(this);
            association.OnAuthenticPacket(now);
            association.OnHello(_socket, hello, now);
        }
    }

    private void Refuse(DropReason reason, long now)
    {
        _context.Drops.Count(reason, _socket.Path, now);
        Close();
    }
}
