using Wire.Platform;
using Wire.Primitives;

namespace Wire.Peers;

/// <summary>How long a handle waits after a socket has failed or been refused.</summary>
internal sealed class SocketBackoff(Settings settings, IPlatform platform)
{
    private const long FirstPause = 250 * Time.Millisecond;
    private const long LongestPause = 30 * Time.Second;

    private long _pausedAt = Time.LongAgo;
    private int _refusalsInARow;
    private bool _isRefusedEverywhere;
    private int _jitter;

    public int Failures { get; private set; }

    /// <summary>When a socket that would only be faster may be tried again.</summary>
    public long WantedAfter => _pausedAt + Pause;

    /// <summary>The same for one that is needed. The jitter keeps full nodes from calling each other in step.</summary>
    public long NeededAfter
    {
        get
        {
            long pause = _isRefusedEverywhere
                ? Math.Min(Pause, settings.KeepAliveInterval)
                : Math.Min(Pause / 8, settings.PollInterval);
            return _pausedAt + (pause * (128 + _jitter) / 384);
        }
    }

    private long Pause => Math.Min(FirstPause << Math.Min(Failures, 8), LongestPause);

    public void Reset() => Failures = 0;

    public void BeginPause(long now)
    {
        _pausedAt = now;
        (_refusalsInARow, _isRefusedEverywhere) = (0, false);
        _jitter = (int)(platform.NextId() & 0xFF);
    }

    public void OnFailed(long now)
    {
        Failures = Math.Min(Failures + 1, 100);
        BeginPause(now);
    }

    /// <summary>If nothing listens at any endpoint, UDP will tell of the peer's return at less cost to it.</summary>
    public void OnRefused(int endpoints, long now)
    {
        int refusals = _refusalsInARow + 1;
        OnFailed(now);
        _isRefusedEverywhere = refusals >= endpoints;
        _refusalsInARow = _isRefusedEverywhere ? 0 : refusals;
    }
}
