namespace Wire.Datagrams;

/// <summary>Decides how much may be in flight on one path, and how fast it may leave.</summary>
internal interface ICongestionController
{
    /// <summary>The bytes that may be in flight.</summary>
    long Window { get; }

    /// <summary>When the pacer lets the next packet leave.</summary>
    long NextSendAt { get; }

    void OnSent(int size, int mtu, long roundTrip, long now);

    /// <summary>Called only while the window is what holds the sender back.</summary>
    /// <param name="bytes">What was newly acknowledged.</param>
    /// <param name="newestPacket">The highest number among those packets.</param>
    /// <param name="mtu">The size of a full packet.</param>
    /// <param name="roundTrip">The smoothed round trip.</param>
    /// <param name="now">The time.</param>
    void OnAcknowledged(long bytes, long newestPacket, int mtu, long roundTrip, long now);

    /// <param name="packet">The lost packet's number.</param>
    /// <param name="nextPacket">The first number that is still unused.</param>
    /// <param name="mtu">The size of a full packet.</param>
    /// <param name="now">The time.</param>
    void OnLost(long packet, long nextPacket, int mtu, long now);

    /// <summary>The path was out for several probe timeouts, so nothing is known of it any more.</summary>
    void OnPersistentCongestion(int mtu);
}
