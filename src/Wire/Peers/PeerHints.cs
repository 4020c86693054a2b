using System.Collections.Immutable;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Peers;

/// <summary>
/// What tickets and the peer itself have said of where it is. None of it is proven, so it displaces nothing that is
/// known, and draws little traffic.
/// </summary>
internal sealed class PeerHints
{
    /// <summary>A second ticket does not push out the first, which may be the true one.</summary>
    private const int MaxOfEachKind = 2 * Ticket.MaxEntries;

    /// <summary>A ticket's endpoints get this many of a dial's first flights, and then one in this many.</summary>
    private const int EagerRounds = 4;

    // Each is replaced whole, since any thread may change it.
    private Candidate[] _fromTickets = [];
    private PeerLink[] _relays = [];
    private volatile bool _needsRelay;
    private int _rounds;

    /// <summary>A dial should not wait for a direct answer before it tries relays. Any thread.</summary>
    public bool NeedsRelay { get => _needsRelay; set => _needsRelay = value; }

    public IEnumerable<Endpoint> FromTickets => _fromTickets.Select(candidate => candidate.Endpoint);

    /// <summary>Those that tickets have named.</summary>
    public PeerLink[] Relays => _relays;

    public WireException? RelayFailure =>
        _relays.Select(relay => relay.Failure).OfType<WireException>().FirstOrDefault();

    /// <summary>The peer's own latest candidates.</summary>
    public Candidate[] Told { get; set; } = [];

    /// <summary>Any thread.</summary>
    public void AddTicket(Candidate[] candidates, PeerLink[] relays)
    {
        static T[] With<T>(T[] known, T[] added) => [.. added.Union(known).Take(MaxOfEachKind)];

        ImmutableInterlocked.Update(ref _fromTickets, With, candidates);
        ImmutableInterlocked.Update(ref _relays, With, relays);
    }

    /// <summary>The peer has been found, so the tickets' endpoints are of no more use.</summary>
    public void OnProven() => _fromTickets = [];

    public void BeginDial() => _rounds = 0;

    /// <summary>The tickets' endpoints that get the dial's next first flight.</summary>
    public IEnumerable<Endpoint> ForDial() => ++_rounds <= EagerRounds || _rounds % EagerRounds == 0 ? FromTickets : [];

    public bool IsTold(Endpoint endpoint) => Array.Exists(Told, told => told.Endpoint == endpoint);

    /// <summary>
    /// A ticket has no say about an endpoint that is trusted, or it could keep dials away from there.
    /// </summary>
    public bool IsMapped(Endpoint endpoint, bool isTrusted) =>
        Told.Concat(isTrusted ? [] : _fromTickets).Contains(new Candidate(endpoint, IsMapped: true));
}
