using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;

namespace Wire.Datagrams;

/// <summary>Which packets have come, and when to say so. The replay window already holds the ranges.</summary>
/// <param name="timerTick">With a timer that could hold an ack back too long, every ack goes at once.</param>
internal sealed class AckTracker(long timerTick = Time.Millisecond)
{
    public const int MaxRanges = 32;

    /// <summary>Each ack repeats the one before it and this many packets more, in case some are lost.</summary>
    private const int Overlap = 64;

    private readonly ReplayWindow _window = new();
    private readonly bool _mayDelay = timerTick <= RoundTrip.MaxAckDelay;
    private long _lowestFresh;
    private long _largestAt;
    private long _lowestNew = long.MaxValue;
    private long _lowestBefore = long.MaxValue;
    private int _waiting;

    public long Largest => _window.Largest;

    public long DueAt { get; private set; } = Time.Never;

    public bool IsFresh(long number) => number >= _lowestFresh && _window.IsFresh(number);

    /// <summary>A packet was read but is never acked. To keep its copies out, all up to it are dropped.</summary>
    public void LeaveOut(long number) => _lowestFresh = number + 1;

    /// <summary>
    /// Lets a lone packet's ack wait for outgoing data. A second packet, a gap or a ping ends the wait.
    /// </summary>
    public void Add(long number, bool wantsAck, bool wantsAckNow, long now)
    {
        bool inOrder = number == _window.Largest + 1;
        _largestAt = number > _window.Largest ? now : _largestAt;
        _lowestNew = Math.Min(_lowestNew, number);
        _window.Add(number);
        if (wantsAck)
        {
            bool isUrgent = wantsAckNow || !inOrder || ++_waiting > 1;
            DueAt = Math.Min(DueAt, isUrgent || !_mayDelay ? now : now + RoundTrip.MaxAckDelay);
        }
    }

    /// <summary>
    /// Writes the largest number, the delay, the first range's length, and then a gap and a length for each further
    /// range.
    /// </summary>
    public void Write(ref FrameWriter writer, long now)
    {
        long lowest = Math.Max(0, Math.Min(Largest, Math.Min(_lowestNew, _lowestBefore)) - Overlap);
        long lowestNew = _lowestBefore = _lowestNew;
        _lowestNew = long.MaxValue;
        _waiting = 0;
        DueAt = Time.Never;
        if (Largest < 0 || !_window.TryGetRun(Largest, lowest, out long first, out long last))
        {
            return;
        }

        writer.Begin(FrameType.Ack);
        writer.WriteNumber(last);
        writer.WriteNumber(now - _largestAt);
        writer.WriteNumber(last - first);
        for (int ranges = 1; ranges < MaxRanges && first > lowest; ranges++)
        {
            if (!_window.TryGetRun(first - 1, lowest, out long nextFirst, out last))
            {
                break;
            }

            writer.WriteNumber(first - last);
            writer.WriteNumber(last - nextFirst);
            first = nextFirst;
        }

        // Packets that there was no room for stay new, or the sender would take them for lost.
        if (first > lowestNew)
        {
            _lowestNew = Math.Max(lowestNew, Largest - ReplayWindow.Size);
        }

        writer.End();
    }
}
