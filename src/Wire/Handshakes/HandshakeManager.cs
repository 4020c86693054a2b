using Wire.Diagnostics;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;
using Wire.Security;
using Wire.Selector;

namespace Wire.Handshakes;

/// <summary>
/// The door for all that is not yet authentic. Cheap checks run at once; whatever needs the curve waits in a
/// bounded queue and gets a few turns of the loop, so that established peers go on being served.
/// </summary>
internal sealed class HandshakeManager : LoopTask
{
    private const int FlightsPerTurn = 2;
    private const int MaxRepeatsPerTurn = 64;
    private const int UnfinishedUnderLoad = 128;

    private readonly LocalNode _node;
    private readonly CookieJar _cookies;
    private readonly Dictionary<long, Dial> _dials = [];

    // A queue for each, so that a flood of one kind keeps no handshake from finishing, and none of this node's own from starting.
    private readonly FlightQueue _firstFlights = new();
    private readonly FlightQueue _thirdFlights = new();
    private readonly FlightQueue _answers = new();
    private readonly LinkedList<Dial> _waitingDials = new();
    private long _underLoadUntil = Time.LongAgo;

    public HandshakeManager(LocalNode node)
        : base(node.Selector)
    {
        _node = node;
        Responder = new Responder(node);
        Span<byte> secret = stackalloc byte[32];
        node.Platform.FillRandom(secret);
        _cookies = new CookieJar(secret);
    }

    public Responder Responder { get; }

    /// <summary>Puts a dial in line for its ephemeral key. A peer has one dial at most, which bounds the line.</summary>
    public void BeginInTurn(Dial dial)
    {
        dial.Place = _waitingDials.AddLast(dial);
        Schedule();
    }

    public void AddDial(long id, Dial dial) => _dials.Add(id, dial);

    public void RemoveDial(long id) => _dials.Remove(id);

    public void OnPacket(Span<byte> packet, in Route route, long now)
    {
        long id = Packet.IdOf(packet);

        // A later version's first flight may be of any size.
        if (Packet.TypeOf(packet) == PacketType.FirstFlight && packet.Length >= FirstFlight.MinSize && FirstFlight.VersionOf(packet) != Packet.Version)
        {
            Reject(id, RejectReason.Version, route, now);
            return;
        }

        switch (packet.Length <= Packet.MaxHandshakeSize ? Packet.TypeOf(packet) : default)
        {
            case PacketType.FirstFlight when packet.Length >= FirstFlight.MinSize:
                OnFirstFlight(packet, route, now);
                break;
            case PacketType.Verdict when route.IsDirect && _dials.TryGetValue(id, out Dial? dial):
                // It needs no curve, and the responder's first packet is right behind it: in a queue, that would overtake it and be disowned.
                dial.OnPacket(packet, route, now);
                break;
            case PacketType.ThirdFlight when Responder.Expects(id, route):
                Enqueue(_thirdFlights, packet, route, now);
                break;
            case PacketType.SecondFlight or PacketType.Verdict or PacketType.Cookie or PacketType.Reject when _dials.ContainsKey(id):
                Enqueue(_answers, packet, route, now);
                break;
            case PacketType.UnknownAssociation:
                _node.Peers.FindAssociation(id)?.Peer.Dialler.OnDisowned(route, now);
                break;
            case >= PacketType.SecondFlight and <= PacketType.Reject:
                _node.Counters.OnDropped(DropReason.UnknownAssociation);
                break;
            default:
                _node.Junk.Count(DropReason.Malformed, route, now);
                break;
        }
    }

    /// <summary>Tells the sender, in fewer bytes than it sent, that it needs a new handshake.</summary>
    public void OnUnknownAssociation(long id, in Route route, long now)
    {
        _node.Junk.Count(DropReason.UnknownAssociation, route, now);
        _node.Datagrams.Send(route, Packet.Create(PacketType.UnknownAssociation, id, []));
    }

    public void Reject(long dialId, RejectReason reason, in Route route, long now)
    {
        _node.Junk.Count(reason == RejectReason.Version ? DropReason.UnknownVersion : DropReason.NotAuthentic, route, now);
        _node.Datagrams.Send(route, Packet.Create(PacketType.Reject, dialId, [(byte)reason, Packet.Version]));
    }

    public void Stop()
    {
        _firstFlights.Clear();
        _thirdFlights.Clear();
        _answers.Clear();
        Responder.Expire(Time.Never);
        Schedule();
    }

    internal override long Run(long now)
    {
        Serve(_answers, now);
        Serve(_thirdFlights, now);
        Serve(_firstFlights, now);
        for (int begun = 0; begun < FlightsPerTurn && _waitingDials.First is { } next; begun++)
        {
            _waitingDials.Remove(next);
            next.Value.Begin(now);
        }

        long expiresAt = Responder.Expire(now);
        return _firstFlights.Count + _thirdFlights.Count + _answers.Count + _waitingDials.Count > 0 ? now : expiresAt;
    }

    internal override void OnFault(Exception exception) => _node.Log.InternalError(exception);

    /// <summary>Repeats are cheap and do not use up the budget, or they would crowd out the work that ends them.</summary>
    private void Serve(FlightQueue queue, long now)
    {
        for (int served = 0, costly = 0; served < MaxRepeatsPerTurn && costly < FlightsPerTurn && queue.Take() is { } flight; served++)
        {
            bool usedCurve = Packet.TypeOf(flight.Bytes) switch
            {
                PacketType.FirstFlight => Responder.OnFirstFlight(flight.Bytes, flight.Route, now),
                PacketType.ThirdFlight => Responder.OnThirdFlight(flight.Bytes, flight.Route, now),
                _ => _dials.TryGetValue(Packet.IdOf(flight.Bytes), out Dial? dial) && dial.OnPacket(flight.Bytes, flight.Route, now),
            };
            costly += usedCurve ? 1 : 0;
        }
    }

    private void OnFirstFlight(Span<byte> packet, in Route route, long now)
    {
        if (_firstFlights.Count >= FlightQueue.Crowded || Responder.Unfinished >= UnfinishedUnderLoad)
        {
            _underLoadUntil = now + Time.Second;
        }

        // A socket or a relay has proved its address already.
        if (now < _underLoadUntil && route.IsDirect && !_cookies.IsValid(route.Remote, now, FirstFlight.CookieOf(packet)))
        {
            Span<byte> cookie = stackalloc byte[CookieJar.Size];
            _cookies.Write(route.Remote, now, cookie);
            _node.Counters.OnDropped(DropReason.NoCookie);
            _node.Datagrams.Send(route, Packet.Create(PacketType.Cookie, Packet.IdOf(packet), cookie));
        }
        else if (!Responder.TryRepeatSecondFlight(packet, route))
        {
            Enqueue(_firstFlights, packet, route, now);
        }
    }

    private void Enqueue(FlightQueue queue, ReadOnlySpan<byte> packet, in Route route, long now)
    {
        if (!queue.Add(new Flight(packet.ToArray(), route)))
        {
            _node.Junk.Count(DropReason.Overloaded, route, now);
        }

        Schedule();
    }
}
