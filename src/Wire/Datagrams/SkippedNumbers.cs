using Wire.Platform;
using Wire.Protocol;

namespace Wire.Datagrams;

/// <summary>
/// Leaves a packet number out now and then. A peer that acknowledges packets before they come, to open the
/// congestion window, cannot know which (RFC 9000, 21.4).
/// </summary>
internal struct SkippedNumbers()
{
    private const int FirstAfter = 32;
    private const int LongestRun = 256;

    private long _skipped = -1;
    private bool _isOutstanding;
    private long _untilNext = -1;

    /// <summary>Called before a packet that could make the window grow. One number at a time is enough.</summary>
    public bool ShouldSkip(long number, IPlatform platform)
    {
        if (_untilNext < 0)
        {
            _untilNext = _skipped < 0 ? platform.Between(FirstAfter, 3 * FirstAfter) : platform.Between(0, LongestRun);
        }

        if (_isOutstanding || _untilNext-- > 0)
        {
            return false;
        }

        (_skipped, _isOutstanding) = (number, true);
        return true;
    }

    public void OnAcknowledged(long first, long last)
    {
        if (_skipped >= Math.Max(first, 0) && _skipped <= last)
        {
            throw new PeerViolationException("it acknowledged a packet that was never sent");
        }

        _isOutstanding &= last < _skipped;
    }
}
