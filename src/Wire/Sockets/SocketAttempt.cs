using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Sockets;

/// <summary>A socket that this node opens, from the connect to the answer to its <see cref="HelloMessage"/>.</summary>
internal sealed class SocketAttempt(
    Settings settings,
    ISocketClient client,
    ITunnelUser dialler,
    ITunnelHandler handler,
    FramedSocket socket,
    long startedAt)
{
    private long _stepStartedAt = startedAt;
    private long _roundTrip = client.Association?.RoundTrip.Least ?? 0;
    private bool _wasConnected;
    private bool _wasAnswered;
    private ISocketAssociation? _greetedFor;
    private ISocketAssociation? _unknownToPeer;

    public FramedSocket Socket => socket;

    public HelloMessage? Hello { get; private set; }

    /// <summary>Connected, and free to carry a handshake.</summary>
    public bool IsTunnel => _wasConnected && Hello is null;

    /// <summary>
    /// A connect that may be filtered should not win a tie-break: one that takes long, or any unfinished one against a
    /// caller that has no other carrier, and so is likely behind a firewall.
    /// </summary>
    public bool GivesWayTo(HelloMessage theirs, long now) =>
        !socket.IsConnected && (theirs.IsOnlyPath || now - _stepStartedAt > settings.PollInterval);

    /// <summary>Takes the next step, and returns its deadline. A deadline that has passed means failure.</summary>
    public long Run(long now)
    {
        if (socket.IsBroken || (Hello is not null && _greetedFor != client.Association))
        {
            return Time.LongAgo;
        }

        bool hasJustConnected = socket.IsConnected && !_wasConnected;
        if (hasJustConnected)
        {
            _roundTrip = now - _stepStartedAt;
        }

        if (socket.IsConnected
            && Hello is null
            && client.Association is { } association
            && IsWorthGreeting(association))
        {
            (_greetedFor, _stepStartedAt) = (association, now);
            Hello = association.Greetings.SendHello(socket, association.Source.IsOnlyCarrier(now));
        }
        else if (hasJustConnected)
        {
            _stepStartedAt = now;
            dialler.OnTunnelReady(socket.Path);
        }
        else if (_wasConnected && !_wasAnswered && dialler.HasSentThirdFlight)
        {
            // A handshake is two steps.
            (_wasAnswered, _stepStartedAt) = (true, now);
        }

        _wasConnected = socket.IsConnected;

        // The host repeats a connect only after whole seconds, and could sleep through the end of an outage.
        long stepDeadline = _stepStartedAt + settings.SocketStepTimeout(_roundTrip);
        return _wasConnected ? stepDeadline : Math.Min(stepDeadline, client.LastTryAt);
    }

    /// <summary>Returns the answer to the hello, when that is what has come.</summary>
    public HelloResponseMessage? OnPacket(Span<byte> packet, long now)
    {
        PacketType type = Packet.TypeOf(packet);
        if (type is not (PacketType.HelloResponse or PacketType.UnknownAssociation))
        {
            handler.OnHandshakePacket(packet, socket.Path, now);
        }
        else if (Hello is null || _greetedFor != client.Association || _greetedFor!.HasEnded)
        {
            socket.Break();
        }
        else if (type == PacketType.UnknownAssociation)
        {
            (_unknownToPeer, Hello) = (_greetedFor, null);
            dialler.OnUnknownAssociation(socket.Path, now);
            dialler.OnTunnelReady(socket.Path);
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

    /// <summary>A hello can overtake the verdict of its own handshake, and is then worth repeating.</summary>
    private bool IsWorthGreeting(ISocketAssociation association) =>
        association != _unknownToPeer || !dialler.IsAssociationInDoubt;
}
