namespace Wire.Handshakes;

/// <summary>
/// The latest associations that ended after a packet was read. An initiator that never had its verdict may ask about
/// one, and must not be told that nothing arrived. And an older handshake must not bring its early messages after
/// those of one.
/// </summary>
internal sealed class EndedAssociations
{
    public const int Capacity = 4_096;

    // A ring, in which each entry's place follows from the mark before it.
    private readonly List<Entry> _entries = [];

    /// <summary>How many have ended so far.</summary>
    public long Mark { get; private set; }

    public void Add(long id, NodeId peer, AssociationAge age)
    {
        if (_entries.Count < Capacity)
        {
            _entries.Add(default);
        }

        _entries[(int)(Mark++ % Capacity)] = new Entry(id, peer, age);
    }

    /// <summary>False only if it has certainly not ended since <see cref="Mark"/> had the given value.</summary>
    public bool MayContain(long id, long mark) => MayHaveEndedSince(mark, entry => entry.Id == id);

    /// <summary>False only if no newer association with this caller has ended since its second flight.</summary>
    public bool MayContainNewer(NodeId caller, HandshakeResult handshake) =>
        MayHaveEndedSince(handshake.Mark, entry => entry.Peer == caller && entry.Age.IsNewerThan(handshake));

    private bool MayHaveEndedSince(long mark, Func<Entry, bool> matches)
    {
        if (mark < Mark - _entries.Count || mark > Mark)
        {
            return true;
        }

        for (long index = mark; index < Mark; index++)
        {
            if (matches(_entries[(int)(index % Capacity)]))
            {
                return true;
            }
        }

        return false;
    }

    private readonly record struct Entry(long Id, NodeId Peer, AssociationAge Age);
}
