using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Datagrams;

/// <summary>
/// Finds the largest datagram that a path carries, by probing upwards and by noticing when only small ones pass (RFC
/// 8899).
/// </summary>
/// <param name="ceiling">The largest datagram that may be tried.</param>
/// <param name="wrapping">What the path adds to each packet, so that every size is that much less.</param>
internal sealed class PathMtu(int ceiling, int wrapping = 0)
{
    public const int Initial = 1_200;

    /// <summary>What IPv4's 576 bytes leave after the largest headers.</summary>
    public const int Floor = 508;

    /// <summary>What an indirect path keeps free for wrapping each packet once more.</summary>
    public const int Wrapping = Initial - RelayFrame.MaxPacketSize;

    private const int MaxProbeLosses = 3;
    private const int MaxSuspectLosses = 4;
    private const long RetryAfter = 30 * Time.Second;

    private int _probeLosses;
    private int _suspectLosses;
    private bool _probing;
    private long _probeAt = Time.LongAgo;

    public int Size { get; private set; } = Math.Min(Initial, ceiling) - wrapping;

    public bool HasShrunk => Size + wrapping < Initial;

    /// <summary>
    /// The sizes to probe after the floor and the start: a VPN, Ethernet and jumbo frames, each less the IPv6 and UDP
    /// headers.
    /// </summary>
    private static ReadOnlySpan<int> Steps => [Floor, Initial, 1_360, 1_452, 8_952];

    private int Fallback => (Size + wrapping > Initial ? Initial : Floor) - wrapping;

    public bool AlwaysFits(int size) => size + wrapping <= Floor;

    /// <summary>The size to probe now, or 0.</summary>
    public int TakeProbe(long now)
    {
        if (_probing || now < _probeAt || Size + wrapping >= Math.Min(ceiling, Steps[^1]))
        {
            return 0;
        }

        int step = 0;
        while (Steps[step] <= Size + wrapping)
        {
            step++;
        }

        _probing = true;
        return Math.Min(Steps[step], ceiling) - wrapping;
    }

    public void OnAcknowledged(in SentPacket packet)
    {
        if (packet.IsMtuProbe)
        {
            Size = packet.Size;
            _probing = false;
            _probeLosses = 0;
        }

        _suspectLosses = packet.Size > Fallback ? 0 : _suspectLosses;
    }

    public void OnProbeLost(long now)
    {
        _probing = false;
        if (++_probeLosses == MaxProbeLosses)
        {
            (_probeLosses, _probeAt) = (0, now + RetryAfter);
        }
    }

    /// <summary>Later packets were acknowledged, and some up to this size were not.</summary>
    public void OnLoss(int largestLost)
    {
        if (largestLost > Fallback && largestLost <= Size && ++_suspectLosses == MaxSuspectLosses)
        {
            Size = Fallback;
            _suspectLosses = 0;
            _probeAt = Time.LongAgo;
        }
    }
}
