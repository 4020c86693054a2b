using Wire.Diagnostics;
using Wire.Platform;
using Wire.Protocol;

namespace Wire.Sockets;

/// <summary>An accepted socket, until its <see cref="HelloMessage"/> names a handle. Where UDP is blocked, a handshake comes first.</summary>
internal sealed class SocketConnector : ISocketOwner
{
    private const int MaxPackets = 64;

    private readonly LocalNode _node;
    private readonly FramedSocket _socket;
    private int _packets;
    private bool _wasExtended;

    public SocketConnector(LocalNode node, IStreamSocket socket, long now)
    {
        _node = node;
        _socket = new FramedSocket(node, socket, this, socket.Remote, isConnected: true);
        Deadline = now + (2 * node.Settings.SocketStepTimeout());
        Node = new LinkedListNode<SocketConnector>(this);
    }

    public LinkedListNode<SocketConnector> Node { get; }

    public long Deadline { get; private set; }

    public Endpoint Host => _socket.Route.Remote.Host;

    public bool HasSpoken => _packets > 0;

    public void Close()
    {
        _socket.Close(reset: false);
        _node.Sockets.Remove(this);
    }

    void ISocketOwner.OnChanged(FramedSocket socket)
    {
        if (socket.IsBroken)
        {
            Close();
        }
    }

    void ISocketOwner.OnPacket(FramedSocket socket, Span<byte> packet, long now)
    {
        PacketType type = Packet.TypeOf(packet);
        if (++_packets > MaxPackets || type is not (PacketType.FirstFlight or PacketType.ThirdFlight or PacketType.Hello))
        {
            Refuse(DropReason.Malformed, now);
        }
        else if (type != PacketType.Hello)
        {
            if (type == PacketType.ThirdFlight && !_wasExtended && _node.Handshakes.Responder.Expects(Packet.IdOf(packet), socket.Route))
            {
                // The handshake has taken a round trip, and the verdict and the hello need another.
                (_wasExtended, Deadline) = (true, now + (2 * _node.Settings.SocketStepTimeout()));
                _node.Sockets.OnDeadlineExtended(this);
            }

            _node.Handshakes.OnPacket(packet, socket.Route, now);
        }
        else if (_node.Peers.FindAssociation(Packet.IdOf(packet)) is not { Ending: null } association)
        {
            _node.Handshakes.OnUnknownAssociation(Packet.IdOf(packet), socket.Route, now);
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
            _node.Sockets.Remove(this);
            association.OnAuthenticPacket(now);
            association.Peer.EnsureSocket().OnHello(socket, hello, now);
        }
    }

    private void Refuse(DropReason reason, long now)
    {
        _node.Junk.Count(reason, _socket.Route, now);
        Close();
    }
}
