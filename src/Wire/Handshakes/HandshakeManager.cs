using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;
using Wire.Selector;

namespace Wire.Handshakes;

/// <summary>
/// Takes every packet that is not yet authentic. Cheap checks run at once. Whatever needs an ECDH operation waits in a
/// bounded queue, and only a few run in each turn of the loop, so that established peers go on being served.
/// </summary>
internal sealed class HandshakeManager : LoopTask
{
    private const int FlightsPerTurn = 2;
    private const int MaxRepeatsPerTurn = 64;
    private const int UnfinishedUnderLoad = 128;

    private readonly NodeContext _context;
    private readonly CookieJar _cookies;
    private readonly Dictionary<long, Dial> _dials = [];

    // A queue for each kind, so that a flood of one cannot keep handshakes from finishing, or this node's own
    // from starting.
    private readonly FlightQueue _firstFlights = new();
    private readonly FlightQueue _thirdFlights = new();
    private readonly FlightQueue _answers = new();
    private readonly LinkedList<Dial> _waitingDials = new();
    private long _underLoadUntil = Time.LongAgo;

    public HandshakeManager(
        NodeContext context, LocalIdentity identity, CookieJar cookies, IPacketSender sender, IHandshakeHost host)
        : base(context.Loop)
    {
        (_context, _cookies) = (context, cookies);
        (Identity, Sender, Host) = (identity, sender, host);
        Responder = new Responder(context, identity, sender, host);
    }

    public LocalIdentity Identity { get; }

    public IPacketSender Sender { get; }

    public IHandshakeHost Host { get; }

    public Responder Responder { get; }

    /// <summary>The initiator holds the association, so nothing need be repeated.</summary>
    public void ForgetHalfOpen(long associationId)
    {
        if (Responder.Forget(associationId))
        {
            Schedule();
        }
    }

    /// <summary>Queues a dial for its ephemeral key. A peer has one dial at most, which bounds the queue.</summary>
    public void BeginSoon(Dial dial)
    {
        dial.Place = _waitingDials.AddLast(dial);
        Schedule();
    }

    public void AddDial(long id, Dial dial) => _dials.Add(id, dial);

    public void RemoveDial(long id) => _dials.Remove(id);

    public void OnPacket(Span<byte> packet, in NetworkPath path, long now)
    {
        long id = Packet.IdOf(packet);

        // A later version's first flight may be of any size.
        bool isOtherVersion = Packet.TypeOf(packet) == PacketType.FirstFlight
            && packet.Length >= FirstFlight.MinSize
            && FirstFlight.VersionOf(packet) != Packet.Version;
        if (isOtherVersion)
        {
            Responder.Reject(id, RejectReason.Version, path, now);
            return;
        }

        switch (packet.Length <= Packet.MaxHandshakeSize ? Packet.TypeOf(packet) : default)
        {
            case PacketType.FirstFlight when packet.Length >= FirstFlight.MinSize:
                OnFirstFlight(packet, path, now);
                break;
            case PacketType.Verdict when path.IsDirect && _dials.TryGetValue(id, out Dial? dial):
                // It needs no ECDH. In a queue it would be overtaken by the responder's first packet, which is right
                // behind it, and that would trigger an UnknownAssociation.
                dial.OnPacket(packet, path, now);
                break;
            case PacketType.ThirdFlight when Responder.Expects(id, path):
                Enqueue(_thirdFlights, packet, path, now);
                break;
            case PacketType.SecondFlight or PacketType.Verdict or PacketType.Cookie or PacketType.Reject
                when _dials.ContainsKey(id):
                Enqueue(_answers, packet, path, now);
                break;
            case PacketType.UnknownAssociation:
                Host.OnUnknownAssociation(id, path, now);
                break;
            case >= PacketType.SecondFlight and <= PacketType.Reject:
                _context.Counters.OnDropped(DropReason.UnknownAssociation);
                break;
            default:
                _context.Drops.Count(DropReason.Malformed, path, now);
                break;
        }
    }

    /// <summary>Tells the sender, in fewer bytes than it sent, that it needs a new handshake.</summary>
    public void ReportUnknownAssociation(long id, in NetworkPath path, long now)
    {
        _context.Drops.Count(DropReason.UnknownAssociation, path, now);
        Sender.Send(path, Packet.Create(PacketType.UnknownAssociation, id, []));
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

    internal override void OnFault(Exception exception) => _context.Log.InternalError(exception);

    /// <summary>
    /// Retransmitted flights are cheap and do not use up the budget. Otherwise they would crowd out the work that ends
    /// them.
    /// </summary>
    private void Serve(FlightQueue queue, long now)
    {
        int costly = 0;
        for (int served = 0; served < MaxRepeatsPerTurn && costly < FlightsPerTurn; served++)
        {
            if (queue.Take() is not { } flight)
            {
                break;
            }

            bool neededEcdh = Packet.TypeOf(flight.Bytes) switch
            {
                PacketType.FirstFlight => Responder.OnFirstFlight(flight.Bytes, flight.Path, now),
                PacketType.ThirdFlight => Responder.OnThirdFlight(flight.Bytes, flight.Path, now),
                _ => _dials.TryGetValue(Packet.IdOf(flight.Bytes), out Dial? dial)
                    && dial.OnPacket(flight.Bytes, flight.Path, now),
            };
            costly += neededEcdh ? 1 : 0;
        }
    }

    private void OnFirstFlight(Span<byte> packet, in NetworkPath path, long now)
    {
        if (_firstFlights.Count >= FlightQueue.Crowded || Responder.Unfinished >= UnfinishedUnderLoad)
        {
            _underLoadUntil = now + Time.Second;
        }

        // A socket or a relay has proved its address already.
        if (now < _underLoadUntil && path.IsDirect && !_cookies.IsValid(path.Remote, now, FirstFlight.CookieOf(packet)))
        {
            Span<byte> cookie = stackalloc byte[CookieJar.Size];
            _cookies.Write(path.Remote, now, cookie);
            _context.Counters.OnDropped(DropReason.NoCookie);
            Sender.Send(path, Packet.Create(PacketType.Cookie, Packet.IdOf(packet), cookie));
        }
        else if (!Responder.TryRepeatSecondFlight(packet, path))
        {
            Enqueue(_firstFlights, packet, path, now);
        }
    }

    private void Enqueue(FlightQueue queue, ReadOnlySpan<byte> packet, in NetworkPath path, long now)
    {
        if (!queue.Add(new Flight(packet.ToArray(), path)))
        {
            _context.Drops.Count(DropReason.Overloaded, path, now);
        }

        Schedule();
    }
}
