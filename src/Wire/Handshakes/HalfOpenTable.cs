using Wire.Primitives;

namespace Wire.Handshakes;

/// <summary>
/// A responder's half-open handshakes. Neither one recorded flight nor one host can crowd the others out.
/// </summary>
internal sealed class HalfOpenTable
{
    public const int Capacity = 1_024;
    public const int MaxPerHost = Capacity / 2;
    public const int MaxPerFlight = 16;
    public const int MaxPerFlightAndHost = 4;

    private readonly LinkedList<HalfOpen> _byAge = new();
    private readonly Dictionary<long, HalfOpen> _byAssociation = [];
    private readonly Dictionary<UInt128, List<HalfOpen>> _byFirstFlight = [];
    private readonly Dictionary<Endpoint, List<HalfOpen>> _byHost = [];

    public int Count => _byAge.Count;

    public HalfOpen? Oldest => _byAge.First?.Value;

    public HalfOpen? Find(long associationId) => _byAssociation.GetValueOrDefault(associationId);

    /// <summary>The same flight by another path is another handshake.</summary>
    public HalfOpen? Find(UInt128 firstFlight, NetworkPath path) =>
        _byFirstFlight.GetValueOrDefault(firstFlight)?.Find(copy => copy.Path.IsSameAs(path));

    /// <summary>Whether one more copy of a flight may be answered, and which handshake must go if it is.</summary>
    public bool HasRoom(UInt128 firstFlight, NetworkPath path, out HalfOpen? displaced)
    {
        displaced = null;
        Endpoint host = path.Sender.Host;
        if (_byFirstFlight.TryGetValue(firstFlight, out List<HalfOpen>? copies))
        {
            // A plain datagram's source can be forged, so such copies must not use up the room of sockets and relays.
            List<HalfOpen> alike = copies.FindAll(copy => copy.Path.IsDirect == path.IsDirect);
            if (alike.Count >= MaxPerFlight || alike.Count(copy => copy.Host == host) >= MaxPerFlightAndHost)
            {
                // An honest caller takes its flight from one socket to the next.
                displaced = path.Tunnel is null
                    ? null
                    : alike.Find(copy => copy.Host == host && copy.Path.Tunnel is not null);
                return displaced is not null;
            }
        }

        if (_byHost.TryGetValue(host, out List<HalfOpen>? own) && own.Count == MaxPerHost)
        {
            displaced = own[0];
        }
        else if (Count == Capacity)
        {
            displaced = _byHost.Values.MaxBy(held => (held.Count, -held[0].StartedAt))![0];
        }

        return true;
    }

    public void Add(HalfOpen halfOpen)
    {
        halfOpen.Node = _byAge.AddLast(halfOpen);
        _byAssociation.Add(halfOpen.AssociationId, halfOpen);
        Add(_byFirstFlight, halfOpen.FirstFlight, halfOpen);
        Add(_byHost, halfOpen.Host, halfOpen);
    }

    public void Remove(HalfOpen halfOpen)
    {
        _byAge.Remove(halfOpen.Node!);
        _byAssociation.Remove(halfOpen.AssociationId);
        Remove(_byFirstFlight, halfOpen.FirstFlight, halfOpen);
        Remove(_byHost, halfOpen.Host, halfOpen);
    }

    private static void Add<TKey>(Dictionary<TKey, List<HalfOpen>> groups, TKey key, HalfOpen halfOpen)
        where TKey : notnull
    {
        if (!groups.TryGetValue(key, out List<HalfOpen>? group))
        {
            groups.Add(key, group = []);
        }

        group.Add(halfOpen);
    }

    private static void Remove<TKey>(Dictionary<TKey, List<HalfOpen>> groups, TKey key, HalfOpen halfOpen)
        where TKey : notnull
    {
        List<HalfOpen> group = groups[key];
        group.Remove(halfOpen);
        if (group.Count == 0)
        {
            groups.Remove(key);
        }
    }
}
