using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams;

/// <summary>
/// How far a stream's credit should reach beyond what has arrived. It follows the bytes that came in the current and
/// the previous period, each a round trip long, so it is back at the allowance soon after the sender stops.
/// </summary>
internal struct ReceiveWindow
{
    /// <summary>Up to here a window grows far ahead of its sender, so that it never holds back a start.</summary>
    public const int Ample = 4 * 1024 * 1024;

    public const int StartGain = 64;

    private const int Most = 1 << 30;

    /// <summary>Credit takes a round trip to act, in which a sender may triple its rate.</summary>
    private const int PathGain = 4;

    private const long ShortestPeriod = 25 * Time.Millisecond;

    private int _current;
    private int _previous;

    public long PeriodEndsAt { get; private set; }

    public void OnArrived(int bytes, long roundTrip, long now)
    {
        Advance(roundTrip, now);
        _current = Math.Min(Most, _current + bytes);
    }

    public long Measure(long roundTrip, long now)
    {
        Advance(roundTrip, now);
        long recent = (long)_previous + _current;
        long forPath = PathGain * recent * Math.Min(roundTrip, ShortestPeriod) / ShortestPeriod;
        return Math.Clamp(Math.Max(forPath, Math.Min(StartGain * recent, Ample)), StreamLayout.Allowance, Most);
    }

    private void Advance(long roundTrip, long now)
    {
        if (now >= PeriodEndsAt)
        {
            long period = Math.Max(roundTrip, ShortestPeriod);
            _previous = now < PeriodEndsAt + period ? _current : 0;
            (_current, PeriodEndsAt) = (0, now + period);
        }
    }
}
