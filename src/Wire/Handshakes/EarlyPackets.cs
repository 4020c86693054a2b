namespace Wire.Handshakes;

/// <summary>
/// Transport packets that wait for their handshake's third flight. That is usual, since the flight waits its turn for
/// an ECDH operation. Nothing is known of them yet, so the room is small, and a dropped one is only a lost packet.
/// </summary>
internal sealed class EarlyPackets
{
    public const int MaxBytes = 1024 * 1024;
    public const int MaxBytesPerHandshake = 64 * 1024;

    /// <summary>Roughly what keeping a packet costs beyond its bytes.</summary>
    private const int Overhead = 64;

    private readonly LinkedList<Batch> _byAge = new();
    private readonly Dictionary<long, LinkedListNode<Batch>> _byAssociation = [];

    public int Bytes { get; private set; }

    /// <summary>False if a packet was dropped: this one, or those of the handshake that has waited longest.</summary>
    public bool Add(long associationId, ReadOnlySpan<byte> packet)
    {
        int cost = packet.Length + Overhead;
        _byAssociation.TryGetValue(associationId, out LinkedListNode<Batch>? node);
        if ((node?.Value.Bytes ?? 0) + cost > MaxBytesPerHandshake)
        {
            return false;
        }

        node ??= _byAssociation[associationId] = _byAge.AddLast(new Batch(associationId));
        node.Value.Packets.Add(packet.ToArray());
        node.Value.Bytes += cost;
        Bytes += cost;

        // An honest handshake waits for moments, so those that never finish cannot keep the room.
        bool hadRoom = Bytes <= MaxBytes;
        while (Bytes > MaxBytes)
        {
            Take(_byAge.First!.Value.AssociationId);
        }

        return hadRoom;
    }

    /// <summary>Removes a handshake's packets, and returns them in the order of their arrival.</summary>
    public IReadOnlyList<byte[]> Take(long associationId)
    {
        if (!_byAssociation.Remove(associationId, out LinkedListNode<Batch>? node))
        {
            return [];
        }

        _byAge.Remove(node);
        Bytes -= node.Value.Bytes;
        return node.Value.Packets;
    }

    private sealed record Batch(long AssociationId)
    {
        public List<byte[]> Packets { get; } = [];

        public int Bytes { get; set; }
    }
}
