using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Peers;
using Wire.Protocol;

namespace Wire.Fuzz;

/// <summary>
/// What a stranger can send on either carrier: any bytes, bytes under a live id, and real flights with damage inside or
/// out.
/// </summary>
internal abstract class HandshakeTarget : Target
{
    protected const int ActionMask = 0x0F;

    /// <summary>In the code of a third flight: an authentic packet arrives before it.</summary>
    protected const int Overtaken = 0x10;

    /// <summary>The curve takes a thousand times as long as all else.</summary>
    private const int MaxFlights = 6;

    private readonly List<byte[]> _heard = [];
    private RawPeer _stranger;
    private byte[] _last;
    private int _flights;

    protected enum Action
    {
        Packet,
        PacketWithLiveId,
        FirstFlight,
        SecondFlight,
        ThirdFlight,
        Verdict,
        Authentic,
        Repeat,
        Reflect,
        Dial,
        Wait,

        /// <summary>This and those above it are the carrier's own.</summary>
        Carrier,
    }

    protected RawPeer Stranger => _stranger ??= new RawPeer(Node, 3);

    protected static Step Do(Action action, params byte[] body) => new((int)action, body);

    protected override void Begin()
    {
        _heard.Clear();
        (_stranger, _last, _flights) = (null, [], 0);
    }

    protected override void Play(Step step)
    {
        var action = (Action)(step.Code & ActionMask);
        if (action == Action.Wait)
        {
            Node.Platform.Advance(step.Duration);
        }
        else if (action == Action.Dial)
        {
            Stranger.Handle.TrySend(step.Body);
        }
        else if (PacketOf(action, step) is { } packet)
        {
            Send(_last = packet, step);
        }

        Node.Platform.Settle();
        _heard.AddRange(Listen());
    }

    protected abstract void Send(byte[] packet, Step step);

    /// <summary>What the node has sent to the stranger since the last call.</summary>
    protected abstract IEnumerable<byte[]> Listen();

    /// <summary>A packet that needs an association's keys.</summary>
    protected abstract byte[] Authentic(RawPeer peer);

    private byte[] PacketOf(Action action, Step step) => action switch
    {
        Action.Packet => step.Body,
        Action.PacketWithLiveId => Packet.Create((PacketType)step[0], LiveId(step[1]), [.. step.Body.Skip(2)]),
        Action.Authentic => step.Damage(Authentic(_stranger?.Secrets is null ? Peer : Stranger)),
        Action.Repeat => _last[..Math.Max(0, _last.Length - step[0])],
        Action.Reflect => _heard.ElementAtOrDefault(step[0]),
        >= Action.FirstFlight and <= Action.Verdict when _flights++ < MaxFlights => FlightOf(action, step),
        _ => null,
    };

    private byte[] FlightOf(Action action, Step step) => action switch
    {
        Action.FirstFlight => step.Damage(Stranger.FirstFlight()),
        Action.SecondFlight when Heard(PacketType.FirstFlight) is { Length: >= FirstFlight.MinSize } first =>
            Stranger.SecondFlight(first, InfoOf(step)),
        Action.ThirdFlight when Heard(PacketType.SecondFlight) is { } second => ThirdFlightOf(second, step),
        Action.Verdict when Heard(PacketType.ThirdFlight) is { } third => Stranger.Verdict(third, (Outcome)step[0], NoteOf(step[1])),
        _ => null,
    };

    private byte[] ThirdFlightOf(byte[] second, Step step)
    {
        byte[] third = Stranger.ThirdFlight(second, InfoOf(step));
        if (third is not null && (step.Code & Overtaken) != 0)
        {
            Send(Authentic(Stranger), step);
        }

        return third;
    }

    /// <summary>Damage can set the bit for early data. The last byte of a body of odd length chooses the note.</summary>
    private byte[] InfoOf(Step step) => step.Damage(
    [
        .. (Stranger.Info with { AssociationId = _flights }).ToBytes(),
        .. NoteOf(step.Body.Length % 2 == 1 ? step.Body[^1] : 0).ToBytes(),
    ]);

    /// <summary>Two bits choose the id that is asked about, two the one that is answered for, and one the answer.</summary>
    private EarlyNote NoteOf(int choice)
    {
        // The stranger's second flights offer small ids.
        long IdOf(int bits) => bits < 3 ? bits : LiveId(choice >> 6);
        return new EarlyNote(new(IdOf(choice & 3), Mark: choice >> 5), new(IdOf((choice >> 2) & 3), (choice & 16) != 0));
    }

    private byte[] Heard(PacketType type) => _heard.FindLast(packet => Packet.TypeOf(packet) == type);

    private long LiveId(int choice) => (choice % 3) switch
    {
        0 => Peer.AssociationId,
        1 => _stranger?.AssociationId ?? 0,
        _ => _heard.Count > 0 ? Packet.IdOf(_heard[^1]) : 0,
    };
}
