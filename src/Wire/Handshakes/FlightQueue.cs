using Wire.Primitives;

namespace Wire.Handshakes;

internal sealed record Flight(byte[] Bytes, NetworkPath Path)
{
    public Endpoint Source { get; } = Path.Sender;

    public bool Equals(Flight? other) =>
        other is not null && Path.IsSameAs(other.Path) && Bytes.AsSpan().SequenceEqual(other.Bytes);

    public override int GetHashCode()
    {
        var hash = new HashCode();
        hash.AddBytes(Bytes);
        hash.Add(Path.Relay is null ? Path.Remote : default);
        return hash.ToHashCode();
    }
}

/// <summary>
/// Flights that wait for an ECDH operation, in order of arrival. Neither one port nor one host can crowd the others
/// out.
/// </summary>
internal sealed class FlightQueue
{
    public const int Crowded = 32;

    private const int Capacity = 512;
    private const int MaxPerSource = 4;

    private readonly LinkedList<Flight> _flights = new();
    private readonly HashSet<Flight> _waiting = [];
    private readonly Dictionary<Endpoint, int> _bySource = [];
    private readonly Dictionary<Endpoint, int> _byHost = [];

    public int Count => _flights.Count;

    /// <summary>False if a flight was dropped: this one, or one of a host that holds more.</summary>
    public bool Add(Flight flight)
    {
        // A caller repeats a flight that is slow to be answered, and one answer serves all the copies.
        if (_waiting.Contains(flight))
        {
            return true;
        }

        if (Count >= Crowded && _bySource.GetValueOrDefault(flight.Source) >= MaxPerSource)
        {
            return false;
        }

        bool hasRoom = Count < Capacity;
        if (!hasRoom)
        {
            (Endpoint largest, int held) = _byHost.MaxBy(host => host.Value);
            if (held <= _byHost.GetValueOrDefault(flight.Source.Host) + 1)
            {
                return false;
            }

            LinkedListNode<Flight> newest = _flights.Last!;
            while (newest.Value.Source.Host != largest)
            {
                newest = newest.Previous!;
            }

            Remove(newest);
        }

        _flights.AddLast(flight);
        _waiting.Add(flight);
        Tally(flight, 1);
        return hasRoom;
    }

    public Flight? Take() => _flights.First is { } first ? Remove(first) : null;

    public void Clear()
    {
        _flights.Clear();
        _waiting.Clear();
        _bySource.Clear();
        _byHost.Clear();
    }

    private static void Tally(Dictionary<Endpoint, int> counts, Endpoint key, int change)
    {
        if ((counts[key] = counts.GetValueOrDefault(key) + change) == 0)
        {
            counts.Remove(key);
        }
    }

    private void Tally(Flight flight, int change)
    {
        Tally(_bySource, flight.Source, change);
        Tally(_byHost, flight.Source.Host, change);
    }

    private Flight Remove(LinkedListNode<Flight> node)
    {
        _flights.Remove(node);
        _waiting.Remove(node.Value);
        Tally(node.Value, -1);
        return node.Value;
    }
}
