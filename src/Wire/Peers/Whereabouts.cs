using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Peers;

/// <summary>Where one peer says that it sees this node.</summary>
/// <param name="Witness">That peer's host.</param>
/// <param name="SeenAt">What it says.</param>
/// <param name="IsFromSeed">The operator has chosen that peer.</param>
internal readonly record struct Sighting(Endpoint Witness, Candidate SeenAt, bool IsFromSeed);

/// <summary>What a node believes, at one moment, of where it can be reached.</summary>
/// <param name="Address">What others should dial.</param>
/// <param name="Observed">Where most peers see it.</param>
/// <param name="Nat">What their reports suggest.</param>
/// <param name="Candidates">What it tells others.</param>
/// <param name="Relays">Those that it keeps connected.</param>
/// <param name="Ticket">Its id, candidates and relays, as text.</param>
internal sealed record Whereabouts(
    NodeAddress Address, Endpoint? Observed, NatKind Nat, Candidate[] Candidates, NodeAddress[] Relays, string Ticket)
{
    /// <summary>Weighs the peers' reports. Any one of them may be a lie, so only seeds are believed alone.</summary>
    /// <param name="settings">This node's.</param>
    /// <param name="address">What others should dial.</param>
    /// <param name="locals">The endpoints of its own socket.</param>
    /// <param name="sightings">The reports.</param>
    /// <param name="hasOnlyTcp">Some peer is reached by TCP alone.</param>
    /// <param name="relays">Its relays.</param>
    /// <param name="previous">Lends its ticket, if that still holds.</param>
    public static Whereabouts From(
        Settings settings,
        NodeAddress address,
        Endpoint[] locals,
        Sighting[] sightings,
        bool hasOnlyTcp,
        NodeAddress[] relays,
        Whereabouts? previous = null)
    {
        // A peer in the same network sees no NAT, though there may be one.
        Sighting[] outside = Array.FindAll(sightings, seen => !seen.Witness.IsPrivate || seen.SeenAt.IsMapped);
        Sighting[] telling = outside.Length > 0 && !IsOutvoted(outside, sightings) ? outside : sightings;
        Tally[] tallies =
        [
            .. telling
                .GroupBy(sighting => sighting.SeenAt)
                .Select(same => new Tally(same.Key, HostsIn(same.Where(seen => seen.IsFromSeed)), HostsIn(same)))
                .OrderByDescending(tally => (tally.Seeds > 0, tally.Endpoint.IsIPv4, tally.Seeds, tally.Hosts)),
        ];

        IEnumerable<Endpoint> own = settings.ShareLocalAddresses ? locals : [];
        IEnumerable<Candidate> believed = tallies.Where(tally => tally.IsBelieved).Select(tally => tally.SeenAt);
        Candidate[] candidates =
        [
            .. (settings.Advertise is null ? own : own.Prepend(address.Target))
                .Select(endpoint => new Candidate(endpoint, IsMapped: false))
                .Concat(believed.Where(seenAt => MayTell(settings, seenAt)))
                .DistinctBy(candidate => candidate.Endpoint)
                .Take(CandidatesFrame.MaxCandidates - 2),
        ];

        string ticket = previous?.TicketIfSame(candidates, relays) ?? WriteTicket(address.Id, candidates, relays);
        NatKind nat = tallies is [] ? (hasOnlyTcp ? NatKind.UdpBlocked : NatKind.Unknown) : Classify(tallies);
        Endpoint? observed = tallies is [Tally best, ..] ? best.Endpoint : null;
        return new Whereabouts(address, observed, nat, candidates, relays, ticket);
    }

    /// <summary>Whether an endpoint at which a peer sees this node may be passed on to others.</summary>
    public static bool MayTell(Settings settings, Candidate seenAt) =>
        settings.ShareLocalAddresses ? !seenAt.Endpoint.IsLocalScope : !seenAt.Endpoint.IsPrivate;

    /// <summary>Whether the application can tell the two apart.</summary>
    public bool LooksLike(Whereabouts other) =>
        (Address, Observed, Nat, Ticket) == (other.Address, other.Observed, other.Nat, other.Ticket);

    private string? TicketIfSame(Candidate[] candidates, NodeAddress[] relays) =>
        candidates.SequenceEqual(Candidates) && relays.SequenceEqual(Relays) ? Ticket : null;

    /// <summary>A ticket has less room than a frame of candidates, and must keep some for a NAT's address.</summary>
    private static string WriteTicket(NodeId id, Candidate[] candidates, NodeAddress[] relays)
    {
        Candidate[] mapped = Array.FindAll(candidates, one => one.IsMapped);
        int room = Protocol.Ticket.MaxEntries - Math.Min(mapped.Length, 1);
        return new Ticket(id, [.. candidates.Except(mapped).Take(room), .. mapped], relays).ToString();
    }

    /// <summary>One other peer alone cannot overrule a seed, even one in the same network.</summary>
    private static bool IsOutvoted(Sighting[] outside, Sighting[] all) =>
        HostsIn(outside) == 1 && !outside.Any(seen => seen.IsFromSeed) && all.Any(seen => seen.IsFromSeed);

    private static int HostsIn(IEnumerable<Sighting> sightings) =>
        sightings.DistinctBy(sighting => sighting.Witness).Count();

    private static NatKind Classify(Tally[] tallies)
    {
        Tally best = tallies[0];
        int hosts = tallies.Where(tally => tally.Endpoint.IsIPv4 == best.Endpoint.IsIPv4).Sum(tally => tally.Hosts);
        if (!best.SeenAt.IsMapped)
        {
            return NatKind.None;
        }

        if (hosts == 1)
        {
            return NatKind.Unclassified;
        }

        return 2 * best.Hosts > hosts ? NatKind.EndpointIndependent : NatKind.EndpointDependent;
    }

    private readonly record struct Tally(Candidate SeenAt, int Seeds, int Hosts)
    {
        public Endpoint Endpoint => SeenAt.Endpoint;

        public bool IsBelieved => Seeds > 0 || Hosts > 1;
    }
}
