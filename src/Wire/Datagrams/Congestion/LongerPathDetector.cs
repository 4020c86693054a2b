namespace Wire.Datagrams.Congestion;

/// <summary>
/// Tells a path that has become longer from one with a standing queue. A queue rises and falls as its flows back off,
/// but a longer path's round trip stays level however far the rate falls. It mutates, so keep it in a field.
/// </summary>
internal struct LongerPathDetector
{
    private const int RoundsThatCount = 10;

    // Since the round trip has been level.
    private long _low;
    private long _high;
    private double _mostBandwidth;
    private int _rounds;

    /// <summary>Returns whether the round trip has stayed level while the bandwidth fell by half.</summary>
    public bool OnRoundEnded(long standingRoundTrip, double bandwidth)
    {
        (_low, _high) = (Math.Min(_low, standingRoundTrip), Math.Max(_high, standingRoundTrip));
        if (_high - _low > _low / 32)
        {
            this = new() { _low = standingRoundTrip, _high = standingRoundTrip };
        }

        _mostBandwidth = Math.Max(_mostBandwidth, bandwidth);
        _rounds = Math.Min(_rounds + 1, RoundsThatCount);
        return _rounds == RoundsThatCount && 2 * bandwidth < _mostBandwidth;
    }
}
