namespace Wire.Protocol;

internal enum ChannelKind
{
    /// <summary>Bytes in both directions, for a <c>WireStream</c>.</summary>
    Stream = 0,

    /// <summary>The opener's messages to one service.</summary>
    Service = 1,
}

/// <summary>
/// A channel's id holds its number, its kind, and whether the side that writes the id opened it. Each side numbers the
/// channels of each kind that it opens, from 0.
/// </summary>
internal static class ChannelId
{
    /// <summary>A Data frame with a lower number is for a lane or for replies.</summary>
    public const long First = 16;

    public static long Own(ChannelKind kind, long number) => First + (number << 2) + ((long)kind << 1);

    public static bool IsOwn(long id) => (id & 1) == 0;

    public static ChannelKind KindOf(long id) => (ChannelKind)((id >> 1) & 1);

    public static long NumberOf(long id) => (id - First) >> 2;

    /// <summary>Reads the peer's id for a channel, and returns this side's.</summary>
    public static long Read(ref FrameReader frame) => frame.ReadNumber() is >= First and long id
        ? id ^ 1
        : throw new PeerViolationException("it used a lane as a channel");

    /// <summary>Whether a Data frame is for a channel.</summary>
    public static bool Leads(in FrameReader frame) => frame.Rest is [>= (byte)First, ..] && Peek(frame) >= First;

    private static long Peek(FrameReader frame) => frame.ReadNumber();
}

/// <summary>The bounds on channels that both sides must know.</summary>
internal static class ChannelLimits
{
    /// <summary>The most streams that one side may open before it has been granted more.</summary>
    public const int FirstSlots = 128;

    /// <summary>The most streams of one name that one side has opened and the other has not accepted.</summary>
    public const int Backlog = 128;

    /// <summary>The most service channels that one side has open.</summary>
    public const int Services = 1_024;

    public static byte FirstSlotsFor(int maxStreams) => (byte)Math.Min(maxStreams, FirstSlots);
}
