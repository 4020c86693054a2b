using Wire.Handshakes;
using Wire.Primitives;
using Wire.Streams;

namespace Wire.Sockets;

/// <summary>
/// Bounds what a socket has taken and the peer has not confirmed, to a little more than the path holds. The kernel
/// would fill every queue on the way, and small messages share those queues whichever carrier they take.
/// </summary>
internal sealed class SocketWindow
{
    private const int InitialSize = 32 * 1024;
    private const int SmallestPacket = 1_400;

    /// <summary>Smaller packets lose more than a hundredth of the rate to their headers.</summary>
    private const int UsualPacket = 4 * 1024;
    private const int MaxFlights = 4_096;

    /// <summary>Room for the pauses of two event loops, on a path so short that its own length gives none.</summary>
    private const long LeastHeadroom = 5 * Time.Millisecond;

    // In delivery rates times round trips. The first stays ahead of the kernel's slow start.
    private const double GrowingGain = 3;
    private const double SteadyGain = 1.25;
    private const double DrainingGain = 0.8;

    private const double GrowthThatCounts = 1.25;
    private const int RoundsPerPeriod = 4;
    private const long DrainInterval = 4 * Time.Second;

    /// <summary>The second bears out the round trip that the first has shown.</summary>
    private const int RoundsPerDrain = 2;

    private readonly Queue<Flight> _flights = new();
    private readonly long _roundTripGuess;
    private DeliveryRate _delivery;

    // In bytes per microsecond.
    private RecentMax _rate;
    private double _rateToBeat;
    private bool _isGrowing = true;

    // A round ends when a byte that was written after its start is confirmed.
    private long _roundEndsAt;
    private int _roundsInPeriod;
    private bool _wasFull;

    // The least round trips since the last drain, and between the two before it.
    private LeastRoundTrip _leastRoundTrip = new();
    private long _leastRoundTripBefore = Time.Never;
    private long _drainedAt;
    private int _drainRoundsLeft;

    public SocketWindow(long roundTripGuess, long now) => (_roundTripGuess, _drainedAt) = (roundTripGuess, now);

    /// <summary>All stream bytes that the socket has taken.</summary>
    public long Written { get; private set; }

    /// <summary>Those of them that are known to have arrived.</summary>
    public long Delivered => _delivery.Delivered;

    public bool HasOutstanding => _flights.Count > 0;

    public bool HasRoom => Written - Delivered < Size && _flights.Count < MaxFlights;

    /// <summary>It follows the rate, since the peer can confirm nothing of a packet until it has all of it.</summary>
    public long PacketSize { get; private set; } = UsualPacket;

    private long Size { get; set; } = InitialSize;

    private bool IsDraining => _drainRoundsLeft > 0;

    private long RoundTrip =>
        Math.Min(_leastRoundTrip.Value, _leastRoundTripBefore) is < Time.Never and long least ? least : _roundTripGuess;

    public void OnWritten(in Chunk chunk, long now)
    {
        DeliveryMark mark = _delivery.OnSent(inFlight: Written - Delivered, now);
        Written += chunk.Length;
        _flights.Enqueue(new Flight(chunk, Written, now, mark));
        _wasFull |= !HasRoom;
    }

    /// <summary>Frees the room of the oldest chunks, as far as they have arrived.</summary>
    /// <param name="source">Knows what the peer has acknowledged.</param>
    /// <param name="readUpTo">A count of <see cref="Written"/> up to which the peer is known to have read.</param>
    /// <param name="now">The time.</param>
    public void Confirm(ISocketSource source, long readUpTo, long now)
    {
        Flight? newest = null;
        while (_flights.TryPeek(out Flight flight) && (flight.End <= readUpTo || source.IsDelivered(flight.Chunk)))
        {
            newest = _flights.Dequeue();
        }

        if (newest is { } confirmed)
        {
            Measure(confirmed, now);
            double perMillisecond = _rate.Value * Time.Millisecond;
            PacketSize = (long)Math.Max(perMillisecond, Math.Clamp(4 * perMillisecond, SmallestPacket, UsualPacket));
            Size = IsDraining ? 1 + (long)(DrainingGain * _rate.Value * RoundTrip) : ChooseSize(source.PathBytes);
        }
    }

    private void Measure(in Flight flight, long now)
    {
        // What confirms a repeat may be the answer to an earlier copy, and would make the path seem short.
        if (!flight.Chunk.IsRepeat)
        {
            _leastRoundTrip.Add(now - flight.WrittenAt, now);
        }

        _rate.Add(_delivery.OnAck(flight.End - Delivered, flight.Mark, flight.WrittenAt, RoundTrip, now));
        if (Delivered > _roundEndsAt)
        {
            EndRound(now);
        }
    }

    private long ChooseSize(long knownPathBytes)
    {
        double pathBytes = _rate.Value * RoundTrip;
        double size = Math.Max(SteadyGain * pathBytes, pathBytes + (_rate.Value * LeastHeadroom));
        if (_isGrowing)
        {
            // The kernel's slow start would overflow the queue, so it is stopped where the path is known to be full.
            double most = knownPathBytes > 0 ? SteadyGain * knownPathBytes : double.MaxValue;
            size = Math.Max(size, Math.Min(Math.Max(GrowingGain * pathBytes, InitialSize), most));
        }

        return (long)size + (2 * Math.Min(PacketSize, UsualPacket));
    }

    private void EndRound(long now)
    {
        bool showsPath = _wasFull && !IsDraining;
        (_roundEndsAt, _wasFull) = (Written, false);
        _drainRoundsLeft = Math.Max(0, _drainRoundsLeft - 1);
        if (!showsPath)
        {
            return;
        }

        _isGrowing = _rate.Value >= _rateToBeat;
        double nextStep = _rate.Value * GrowthThatCounts;
        _rateToBeat = _isGrowing ? nextStep : Math.Min(_rateToBeat, nextStep);
        if (++_roundsInPeriod == RoundsPerPeriod)
        {
            _roundsInPeriod = 0;
            _rate.EndPeriod();
        }

        // The path may have become longer. Less in flight than it holds shows its length with no queue.
        if (now >= _drainedAt + Math.Max(DrainInterval, 8 * RoundTrip))
        {
            (_leastRoundTripBefore, _leastRoundTrip) = (_leastRoundTrip.Value, new());
            (_drainedAt, _drainRoundsLeft) = (now, RoundsPerDrain);
        }
    }

    /// <summary>A chunk that the socket has taken, and how far delivery had come at the time.</summary>
    private readonly record struct Flight(Chunk Chunk, long End, long WrittenAt, DeliveryMark Mark);
}
