using Wire.Security;
using Wire.Streams;

namespace Wire.Primitives;

/// <summary>A node's checked options, and the timers that follow from them. Times are in microseconds.</summary>
internal sealed class Settings
{
    /// <summary>Several if a name has several addresses. The first that is this machine's is bound.</summary>
    public required Endpoint[] Listen { get; init; }

    public required Endpoint? Advertise { get; init; }

    public required byte[]? Secret { get; init; }

    public required NodeId? ChosenId { get; init; }

    public required bool AllowRelay { get; init; }

    public required long RelayBytesPerSecond { get; init; }

    public required long RelayBytesPerSecondPerPeer { get; init; }

    public required bool ShareLocalAddresses { get; init; }

    public required int MaxOpenSockets { get; init; }

    public required int MaxUdpMessageSize { get; init; }

    public required int MaxMessageSize { get; init; }

    public required int MaxQueuedBytes { get; init; }

    public required int MaxPeers { get; init; }

    public required int MaxStreams { get; init; }

    public required int MaxConcurrentRequests { get; init; }

    public required long ReceiveBudget { get; init; }

    public required int DatagramBufferSize { get; init; }

    public required int SocketBufferSize { get; init; }

    public required int KeyLifetimeLog2 { get; init; }

    public required long FirstPacketNumber { get; init; }

    public required uint FeatureMask { get; init; }

    public required long DeadAfter { get; init; }

    public required long PingThrottle { get; init; }

    public required long RequestTimeout { get; init; }

    public required long IdleTimeout { get; init; }

    public required long SocketIdleTimeout { get; init; }

    public required long Linger { get; init; }

    /// <summary>
    /// The longest wait between tries while an answer is awaited, so that a peer gets twenty before it is given up.
    /// </summary>
    public long PollInterval => Math.Min(DeadAfter / 20, Time.Second / 2);

    /// <summary>Between tries that nothing waits for: at a blocked path, and at the direct path.</summary>
    public long SlowProbeInterval => Math.Min(DeadAfter / 2, 5 * Time.Second);

    public long KeepAliveInterval => DeadAfter / 4;

    /// <summary>A dead peer that is kept alive is dialled at least this often.</summary>
    public long DeadProbeInterval => Math.Min(DeadAfter, 10 * Time.Second);

    /// <summary>How long a busy socket is safe from eviction, and how long a caller waits for one.</summary>
    public long SocketTimeSlice => PollInterval / 2;

    /// <summary>Longer than an outage that an honest sender survives.</summary>
    public long ReservationTimeout => DeadAfter * 3 / 2;

    public long HandshakeRestartAfter(long roundTrip) =>
        AtLeast(DeadAfter * 3 / 10, (roundTrip * 5 / 4) + PollInterval);

    /// <summary>For each of connecting, greeting and draining.</summary>
    public long SocketStepTimeout(long roundTrip = 0)
    {
        long preferred = Math.Clamp(DeadAfter / 4, 2_500 * Time.Millisecond, 10 * Time.Second);
        return AtLeast(Math.Min(DeadAfter / 2, preferred), roundTrip * 5 / 2);
    }

    public long QuietAfter(long probeTimeout, long roundTrip) =>
        AtLeast(Math.Clamp(3 * probeTimeout, PollInterval, DeadAfter / 3), roundTrip * 5 / 4);

    public long SocketStallTimeout(long probeTimeout, long roundTrip)
    {
        long shortest = Math.Min(DeadAfter / 5, 5 * Time.Second);
        return AtLeast(Math.Clamp(8 * probeTimeout, shortest, DeadAfter / 3), roundTrip * 5 / 2);
    }

    /// <summary>
    /// A timer must outlast the round trips that it waits for, yet leave time for another try before the peer is given
    /// up.
    /// </summary>
    private long AtLeast(long timeout, long needed) => Math.Max(timeout, Math.Min(needed, DeadAfter * 3 / 4));
}
