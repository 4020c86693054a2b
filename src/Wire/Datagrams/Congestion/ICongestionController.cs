using Wire.Platform;
using Wire.Primitives;

namespace Wire.Datagrams.Congestion;

/// <summary>What one Ack frame has newly shown.</summary>
/// <param name="Bytes">Of all the packets that it is the first to list.</param>
/// <param name="Newest">The last of those to leave.</param>
/// <param name="RoundTrip">That packet's.</param>
/// <param name="InFlight">The bytes that are still in flight.</param>
internal readonly record struct Acknowledgement(long Bytes, SentPacket Newest, long RoundTrip, long InFlight);

/// <summary>Decides how much may be in flight on one path, and how fast it may leave.</summary>
internal interface ICongestionController
{
    /// <summary>The window of a path that nothing is known of.</summary>
    const int InitialWindow = Bbr.InitialWindow;

    /// <summary>The bytes that may be in flight.</summary>
    long Window { get; }

    /// <summary>It has found the path's bandwidth, and has emptied the queue that the search built.</summary>
    bool HasStartedUp { get; }

    /// <summary>When the pacer lets the next packet leave.</summary>
    long NextSendAt { get; }

    /// <summary>The one place that chooses the algorithm.</summary>
    static ICongestionController Create(IPlatform platform, RoundTrip roundTrip) => new Bbr(platform, roundTrip);

    /// <summary>Returns the mark to keep with the packet.</summary>
    /// <param name="size">The packet's.</param>
    /// <param name="inFlight">The bytes in flight before it.</param>
    /// <param name="mtu">The size of a full packet.</param>
    /// <param name="now">The time.</param>
    DeliveryMark OnSent(int size, long inFlight, int mtu, long now);

    /// <summary>The window has room, and the sender has nothing that may go.</summary>
    void OnAppLimited(long inFlight);

    void OnAck(in Acknowledgement ack, long now);

    void OnLost(in SentPacket packet, long now);

    /// <summary>A packet that was reported lost has been acked after all.</summary>
    void OnFalseLoss(long sentAt, int size);

    /// <summary>The path was out for several probe timeouts, so nothing is known of it any more.</summary>
    void OnPersistentCongestion();
}
