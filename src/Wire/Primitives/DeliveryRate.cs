namespace Wire.Primitives;

/// <summary>How far delivery had come when a packet left. Its ack turns that into a rate.</summary>
/// <param name="Delivered">The bytes that had been acked.</param>
/// <param name="DeliveredAt">When the last of them was.</param>
/// <param name="FirstSentAt">When that packet had left.</param>
/// <param name="IsAppLimited">The sender had too little to fill the path, so the rate may be too low.</param>
internal readonly record struct DeliveryMark(long Delivered, long DeliveredAt, long FirstSentAt, bool IsAppLimited);

/// <summary>Measures how fast a path delivers, over about one round trip for each ack.</summary>
internal struct DeliveryRate
{
    private long _deliveredAt;
    private long _firstSentAt;
    private long _appLimitedUntil;

    /// <summary>All bytes that were acked.</summary>
    public long Delivered { get; private set; }

    public DeliveryMark OnSent(long inFlight, long now)
    {
        if (inFlight == 0)
        {
            _deliveredAt = _firstSentAt = now;
        }

        return new DeliveryMark(Delivered, _deliveredAt, _firstSentAt, IsAppLimited: Delivered < _appLimitedUntil);
    }

    /// <summary>Marks all that is sent until what is in flight now has been acked.</summary>
    public void OnAppLimited(long inFlight) => _appLimitedUntil = Delivered + inFlight + 1;

    /// <summary>Returns bytes per microsecond, or 0 if the sample spans too little time to be believed.</summary>
    /// <param name="bytes">Those that are newly acked.</param>
    /// <param name="mark">Of the last of them to leave.</param>
    /// <param name="sentAt">When that left.</param>
    /// <param name="minRoundTrip">The path's.</param>
    /// <param name="now">The time.</param>
    public double OnAck(long bytes, in DeliveryMark mark, long sentAt, long minRoundTrip, long now)
    {
        Delivered += bytes;
        _deliveredAt = now;
        _firstSentAt = sentAt;

        // Acks can bunch up, so the rate is never taken to be higher than that of sending.
        long interval = Math.Max(now - mark.DeliveredAt, sentAt - mark.FirstSentAt);
        return interval >= Math.Max(minRoundTrip, 1) ? (double)(Delivered - mark.Delivered) / interval : 0;
    }
}
