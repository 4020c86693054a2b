using Wire.Primitives;

namespace Wire.Datagrams.Congestion;

/// <summary>
/// What acks have shown of a path: its bandwidth, its round trip with no queue, and how much its acks bunch up.
/// A round ends when a packet that left after its start is acked.
/// </summary>
internal sealed class PathModel(RoundTrip known)
{
    /// <summary>After this long without a sample near it, the least round trip must be measured anew.</summary>
    private const long MinRoundTripLifetime = 5 * Time.Second;

    // The maxima last for two to three periods, which covers one cycle of probing.
    private const int RoundsPerPeriod = 4;
    private const long ShortestPeriod = 50 * Time.Millisecond;

    /// <summary>So many long round trips in a row are a queue's doing, and not jitter's.</summary>
    private const int LongSamplesThatCount = 8;
    private const long ShortestQueue = 2 * Time.Millisecond;

    private DeliveryRate _rate;
    private int _longSamples;
    private LongerPathDetector _longerPath;
    private RecentMax _bandwidth;
    private RecentMax _ackBunching;
    private LeastRoundTrip _presentMin = new();
    private long _previousMin = known.IsMeasured ? Math.Max(known.Least, 1) : Time.Never;
    private long _oldestMin = Time.Never;
    private long _minRoundTripAt;
    private long _minOfRound = Time.Never;
    private long _roundEndsAtDelivered;
    private int _roundsInPeriod;
    private long _periodStartedAt;
    private long _bunchStartedAt;
    private long _bunchBytes;

    /// <summary>In bytes per microsecond. 0 until it is measured.</summary>
    public double Bandwidth => _bandwidth.Value;

    public long MinRoundTrip { get; private set; } = Math.Max(known.Least, 1);

    /// <summary>The least round trip of the last round. Jitter does not raise it, but a standing queue does.</summary>
    public long StandingRoundTrip { get; private set; }

    public bool IsQueueStanding => StandingRoundTrip > MinRoundTrip + Math.Max(MinRoundTrip / 16, ShortestQueue);

    /// <summary>The last round showed that what seemed to be a queue is the path's own length.</summary>
    public bool HasBecomeLonger { get; private set; }

    /// <summary>The latest acks show a queue. This comes a round sooner than <see cref="StandingRoundTrip"/>.</summary>
    public bool SeesQueue => _longSamples == LongSamplesThatCount;

    /// <summary>The bytes in flight that fill the path and no queue.</summary>
    public long BandwidthDelayProduct => (long)(Bandwidth * MinRoundTrip);

    /// <summary>The most by which acks have recently run ahead of the bandwidth, as they do after a pause.</summary>
    public long AckBunching => (long)_ackBunching.Value;

    public bool IsMinRoundTripStale(long now) => now > _minRoundTripAt + MinRoundTripLifetime;

    /// <summary>Whether a round trip since then was as short as the least, or nearly.</summary>
    public bool WasQueueEmptySince(long time) => _minRoundTripAt >= time;

    public DeliveryMark OnSent(long inFlight, long now) => _rate.OnSent(inFlight, now);

    public void OnAppLimited(long inFlight) => _rate.OnAppLimited(inFlight);

    /// <summary>Returns whether this ack ends a round.</summary>
    public bool OnAck(in Acknowledgement ack, long window, long now)
    {
        AddRoundTrip(ack.RoundTrip, now);
        AddBunch(ack.Bytes, window, now);
        double rate = _rate.OnAck(ack.Bytes, ack.Newest.Mark, ack.Newest.SentAt, MinRoundTrip, now);
        bool isAppLimited = ack.Newest.Mark.IsAppLimited;
        if (!isAppLimited || rate > Bandwidth)
        {
            _bandwidth.Add(rate);
        }

        bool endsRound = ack.Newest.Mark.Delivered >= _roundEndsAtDelivered;
        if (endsRound)
        {
            EndRound(isAppLimited, now);
        }

        return endsRound;
    }

    /// <summary>
    /// Begins to measure the least round trip anew, since the path may have become longer. The two measurements before
    /// still count, since this one may meet another flow's queue.
    /// </summary>
    public void RenewMinRoundTrip() =>
        (_oldestMin, _previousMin, _presentMin) = (_previousMin, _presentMin.Value, new());

    public void ForgetBandwidth() => _bandwidth = _ackBunching = default;

    private void AddRoundTrip(long sample, long now)
    {
        sample = Math.Max(sample, 1);
        _minOfRound = Math.Min(_minOfRound, sample);
        bool isFirst = _presentMin.Value == Time.Never;
        _presentMin.Add(sample, now);
        MinRoundTrip = Math.Min(_presentMin.Value, Math.Min(_previousMin, _oldestMin));
        bool isLong = sample > MinRoundTrip + Math.Max(MinRoundTrip / 8, 4 * Time.Millisecond);
        _longSamples = isLong ? Math.Min(_longSamples + 1, LongSamplesThatCount) : 0;
        if (isFirst || sample <= MinRoundTrip + Math.Max(MinRoundTrip / 16, Time.Millisecond))
        {
            _minRoundTripAt = now;
        }
    }

    private void AddBunch(long bytes, long window, long now)
    {
        double expected = Bandwidth * (now - _bunchStartedAt);
        if (_bunchBytes <= expected || Bandwidth == 0)
        {
            (_bunchStartedAt, _bunchBytes, expected) = (now, 0, 0);
        }

        _bunchBytes += bytes;
        _ackBunching.Add(Math.Min(_bunchBytes - expected, window));
    }

    private void EndRound(bool isAppLimited, long now)
    {
        _roundEndsAtDelivered = _rate.Delivered;
        StandingRoundTrip = _minOfRound;
        _minOfRound = Time.Never;
        HasBecomeLonger = _longerPath.OnRoundEnded(StandingRoundTrip, Bandwidth) && IsQueueStanding;
        if (HasBecomeLonger)
        {
            MinRoundTrip = _previousMin = StandingRoundTrip;
            (_oldestMin, _presentMin) = (Time.Never, new());
        }

        if (!isAppLimited && ++_roundsInPeriod >= RoundsPerPeriod && now >= _periodStartedAt + ShortestPeriod)
        {
            (_roundsInPeriod, _periodStartedAt) = (0, now);
            _bandwidth.EndPeriod();
            _ackBunching.EndPeriod();
        }
    }
}
