using System.Runtime.CompilerServices;

namespace Wire.Testing;

/// <summary>
/// What packets meet on their way from one host to another. The default takes a millisecond and loses nothing.
/// A value out of range throws <see cref="ArgumentOutOfRangeException"/> when it is set.
/// </summary>
public sealed record Link
{
    /// <summary>The time in flight, one way. The default is 1 ms. Allowed: 0 or more.</summary>
    public TimeSpan Delay { get; init => field = NotNegative(value); } = TimeSpan.FromMilliseconds(1);

    /// <summary>
    /// The most that is added to <see cref="Delay"/>, at random. It keeps packets in order. The default is 0. Allowed:
    /// 0 or more.
    /// </summary>
    public TimeSpan Jitter { get; init => field = NotNegative(value); }

    /// <summary>
    /// The bandwidth, headers included, shared by all that the two hosts send this way. The default is 0, which is
    /// unlimited. Allowed: 0 or more.
    /// </summary>
    public long BitsPerSecond { get; init => field = AtLeast(0, value); }

    /// <summary>
    /// How much may wait for bandwidth before datagrams are dropped. The default is 256 KiB. Allowed: 1 or more.
    /// </summary>
    public int QueueBytes { get; init => field = (int)AtLeast(1, value); } = 256 * 1024;

    /// <summary>
    /// The largest packet that passes, with its IP and UDP or TCP headers. Larger ones vanish. The default is 1,500.
    /// Allowed: 68 or more.
    /// </summary>
    public int MaxPacketSize { get; init => field = (int)AtLeast(68, value); } = 1500;

    /// <summary>
    /// The most that is added to <see cref="Delay"/> for each datagram by itself, at random, so that they overtake each
    /// other. TCP's bytes stay in order. The default is 0. Allowed: 0 or more.
    /// </summary>
    public TimeSpan ReorderingJitter { get; init => field = NotNegative(value); }

    /// <summary>
    /// Links with the same name share one bandwidth and one queue, as hosts behind one uplink do. Give them the same
    /// <see cref="BitsPerSecond"/>, and each direction a name of its own. The default is null: the link shares with
    /// none.
    /// </summary>
    public string? Bottleneck { get; init; }

    /// <summary>
    /// The rate above which datagrams are dropped at once and not queued, headers included. The default is 0, which is
    /// no policer. Allowed: 0 or more.
    /// </summary>
    public long PolicedBitsPerSecond { get; init => field = AtLeast(0, value); }

    /// <summary>
    /// How much a policer lets pass at any rate after a pause. The default is 64 KiB. Allowed: 1 or more.
    /// </summary>
    public int PolicerBurstBytes { get; init => field = (int)AtLeast(1, value); } = 64 * 1024;

    /// <summary>
    /// The share of packets lost. TCP sends them again, which takes time. The default is 0. Allowed: 0 to 1.
    /// </summary>
    public double Loss { get; init => field = Probability(value); }

    /// <summary>
    /// If not zero, <see cref="Loss"/> comes as outages of this length instead of packet by packet. The default is 0.
    /// Allowed: 0 or more.
    /// </summary>
    public TimeSpan LossBurst { get; init => field = NotNegative(value); }

    /// <summary>The share of datagrams that arrive twice. The default is 0. Allowed: 0 to 1.</summary>
    public double Duplication { get; init => field = Probability(value); }

    /// <summary>
    /// The share of datagrams that are held back, so that later ones overtake them. The default is 0. Allowed: 0 to 1.
    /// </summary>
    public double Reordering { get; init => field = Probability(value); }

    /// <summary>
    /// The longest that a reordered or duplicated datagram is held back. The default is 20 ms. Allowed: 0 or more.
    /// </summary>
    public TimeSpan ReorderingDelay { get; init => field = NotNegative(value); } = TimeSpan.FromMilliseconds(20);

    /// <summary>The share of datagrams that arrive with a bit flipped. The default is 0. Allowed: 0 to 1.</summary>
    public double Corruption { get; init => field = Probability(value); }

    /// <summary>
    /// The share of writes to a TCP socket that take only some of the bytes. The default is 0. Allowed: 0 to 1.
    /// </summary>
    public double ShortWrites { get; init => field = Probability(value); }

    /// <summary>
    /// The share of reads from a TCP socket that return only some of the bytes. The default is 0. Allowed: 0 to 1.
    /// </summary>
    public double SplitReads { get; init => field = Probability(value); }

    /// <summary>Drops every datagram. The default is false.</summary>
    public bool BlocksUdp { get; init; }

    /// <summary>
    /// Drops every TCP segment, so connects hang and open connections stall until it is lifted. The default is false.
    /// </summary>
    public bool BlocksTcp { get; init; }

    /// <summary>Answers new TCP connects with a reset. Open connections go on. The default is false.</summary>
    public bool RefusesConnects { get; init; }

    private static TimeSpan NotNegative(TimeSpan value, [CallerMemberName] string name = "")
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(value, TimeSpan.Zero, name);
        return value;
    }

    private static long AtLeast(long least, long value, [CallerMemberName] string name = "")
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(value, least, name);
        return value;
    }

    private static double Probability(double value, [CallerMemberName] string name = "") =>
        value is >= 0 and <= 1
            ? value
            : throw new ArgumentOutOfRangeException(name, value, "A share is between 0 and 1.");
}
