using Wire.Primitives;

namespace Wire.Datagrams;

/// <summary>
/// Learns how far a path reorders packets, and so how long one may lag before it counts as lost. It remembers the
/// latest losses, to notice those that were false.
/// </summary>
internal sealed class Reordering
{
    private const int PacketThreshold = 3;
    private const int MaxRemembered = 256;

    /// <summary>What was learnt is dropped after this long with no packet out of order.</summary>
    private const long Lifetime = 10 * Time.Second;

    // In the order of their numbers.
    private List<Loss>? _losses;
    private long _seenAt = Time.LongAgo;
    private long _longestLag;

    /// <summary>When a packet that a later one has overtaken counts as lost.</summary>
    public long LostAt(in SentPacket packet, long largestAcked, RoundTrip roundTrip, long now)
    {
        if (now < _seenAt + Lifetime)
        {
            // At most one more round trip, or a real loss would take too long to repair.
            long allowance = Math.Min(_longestLag * 5 / 4, roundTrip.Smoothed + roundTrip.Tick);
            return packet.SentAt + Math.Max(roundTrip.LossDelay, roundTrip.Smoothed + allowance);
        }

        return largestAcked - packet.Number >= PacketThreshold ? now : packet.SentAt + roundTrip.LossDelay;
    }

    public void OnLost(in SentPacket packet)
    {
        _losses ??= [];
        if (_losses.Count == MaxRemembered)
        {
            _losses.RemoveRange(0, MaxRemembered / 2);
        }

        _losses.Add(new Loss(packet.Number, packet.SentAt, packet.Size));
    }

    /// <summary>A packet was acked after a later one.</summary>
    public void OnLate(long sentAt, RoundTrip roundTrip, long now)
    {
        long lag = now - sentAt - roundTrip.Smoothed;
        _longestLag = Math.Max(lag, now < _seenAt + Lifetime ? _longestLag : 0);
        _seenAt = now;
    }

    /// <summary>Takes out a remembered loss within an acked range, if there is one.</summary>
    public bool TryTakeFalseLoss(long first, long last, out Loss loss)
    {
        int index = _losses?.BinarySearch(new Loss(first, 0, 0)) ?? -1;
        index = index < 0 ? ~index : index;
        bool isFound = _losses is not null && index < _losses.Count && _losses[index].Number <= last;
        loss = isFound ? _losses![index] : default;
        if (isFound)
        {
            _losses!.RemoveAt(index);
        }

        return isFound;
    }

    /// <summary>Frees the memory of an idle path.</summary>
    public void ForgetLosses() => _losses = null;

    internal readonly record struct Loss(long Number, long SentAt, int Size) : IComparable<Loss>
    {
        public int CompareTo(Loss other) => Number.CompareTo(other.Number);
    }
}
