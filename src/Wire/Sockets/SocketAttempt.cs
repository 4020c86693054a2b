using Wire.Associations;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;

namespace Wire.Sockets;

/// <summary>A socket that this node opens, from the connect to the answer to its <see cref="HelloMessage"/>.</summary>
internal sealed class SocketAttempt(LocalNode node, Peer peer, FramedSocket socket, long startedAt)
{
    private long _stepStartedAt = startedAt;
    private long _roundTrip = peer.Association?.Datagrams.Transmission.RoundTrip.Least ?? 0;
    private bool _connected;
    private bool _wasAnswered;

    // The association that the far end has said it does not know.
    private Association? _disowned;
    private Association? _greetedFor;

    public FramedSocket Socket => socket;

    public HelloMessage? Hello { get; private set; }

    /// <summary>Connected, and free to carry a handshake.</summary>
    public bool IsTunnel => _connected && Hello is null;

    /// <summary>A connect that takes this long is probably filtered, and should not win a tie-break.</summary>
    public bool IsHanging(long now) => !socket.IsConnected && now - _stepStartedAt > node.Settings.PollInterval;

    /// <summary>Takes the next step, and returns its deadline. A deadline that has passed means failure.</summary>
    public long Run(long now)
    {
        if (socket.IsBroken || (Hello is not null && _greetedFor != peer.Association))
        {
            return Time.LongAgo;
        }

        if (socket.IsConnected && !_connected)
        {
            _roundTrip = now - _stepStartedAt;
        }

        // A hello can overtake the verdict of its own handshake, and is then worth repeating.
        if (socket.IsConnected && Hello is null && peer.Association is { } association && (association != _disowned || !peer.Dialler.IsDisowned))
        {
            (_greetedFor, _stepStartedAt) = (association, now);
            Hello = association.Greetings.SendHello(socket, association.Datagrams.IsQuiet(now));
        }
        else if (socket.IsConnected && !_connected)
        {
            _stepStartedAt = now;
            peer.Dial?.SendFirstFlight(socket.Route);
        }
        else if (_connected && !_wasAnswered && peer.Dial is { HasSentThirdFlight: true })
        {
            // A handshake is two steps.
            (_wasAnswered, _stepStartedAt) = (true, now);
        }

        _connected = socket.IsConnected;

        // The host repeats a connect only after whole seconds, and could sleep through the end of an outage.
        return Math.Min(_stepStartedAt + node.Settings.SocketStepTimeout(_roundTrip), _connected ? Time.Never : peer.Demand.LastTryAt);
    }

    /// <summary>Returns the answer to the hello, when that is what has come.</summary>
    public HelloResponseMessage? OnPacket(Span<byte> packet, long now)
    {
        PacketType type = Packet.TypeOf(packet);
        if (type is not (PacketType.HelloResponse or PacketType.UnknownAssociation))
        {
            node.Handshakes.OnPacket(packet, socket.Route, now);
        }
        else if (Hello is null || _greetedFor != peer.Association || _greetedFor!.Ending is not null)
        {
            socket.Break();
        }
        else if (type == PacketType.UnknownAssociation)
        {
            (_disowned, Hello) = (_greetedFor, null);
            peer.Dialler.OnDisowned(socket.Route, now);
            peer.Dial?.SendFirstFlight(socket.Route);
        }
        else if (HelloResponseMessage.Open(packet, _greetedFor.Greetings.Secrets, Hello) is { } response)
        {
            _greetedFor.OnAuthenticPacket(now);
            return response;
        }
        else
        {
            socket.Break();
        }

        return null;
    }
}
