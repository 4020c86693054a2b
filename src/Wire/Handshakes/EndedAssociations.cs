namespace Wire.Handshakes;

/// <summary>
/// The ids of the latest associations that ended after a packet was read. An initiator that never had its verdict may
/// ask about one, and must not be told that nothing arrived.
/// </summary>
internal sealed class EndedAssociations
{
    public const int Capacity = 4_096;

    private readonly Queue<long> _ids = new();

    /// <summary>How many have ended so far.</summary>
    public long Mark { get; private set; }

    public void Add(long id)
    {
        if (_ids.Count == Capacity)
        {
            _ids.Dequeue();
        }

        _ids.Enqueue(id);
        Mark++;
    }

    /// <summary>False only if it has certainly not ended since <see cref="Mark"/> had the given value.</summary>
    public bool MayContain(long id, long mark) => mark < Mark - _ids.Count || mark > Mark || _ids.Contains(id);
}
