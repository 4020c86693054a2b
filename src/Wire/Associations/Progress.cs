namespace Wire.Associations;

/// <summary>How far an association has come at one moment. Two of these show what a carrier did in between.</summary>
/// <param name="At">The time.</param>
/// <param name="Delivered">All stream bytes that the peer has in order. They measure TCP, which has no acks.</param>
/// <param name="AckedBytes">Of datagrams. Unlike the in-order count, they do not leap when a gap is filled.</param>
/// <param name="PacketsSent">By UDP.</param>
/// <param name="PacketsLost">Of those.</param>
/// <param name="EarlyLossAt">When the last of them was lost with little queue.</param>
internal readonly record struct Progress(
    long At, long Delivered, long AckedBytes, long PacketsSent, long PacketsLost, long EarlyLossAt)
{
    /// <summary>The share of a full datagram that is not headers.</summary>
    private const double PayloadShare = 0.97;

    /// <summary>In bytes per microsecond.</summary>
    public double TcpRateSince(in Progress start) => (Delivered - start.Delivered) / TimeSince(start);

    /// <inheritdoc cref="TcpRateSince"/>
    public double UdpRateSince(in Progress start) => PayloadShare * (AckedBytes - start.AckedBytes) / TimeSince(start);

    public double LossSince(in Progress start) =>
        (double)(PacketsLost - start.PacketsLost) / Math.Max(PacketsSent - start.PacketsSent, 1);

    private double TimeSince(in Progress start) => Math.Max(At - start.At, 1);
}
