using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>
/// Gathers what a busy loop offloads in a turn into a <see cref="WorkBatch"/>. The replies in one packet then cost one
/// change of threads, and the requests that follow from them leave in one packet. A batch that takes long is broken
/// up, so work that blocks or computes holds up the rest only for a moment. For the loop alone.
/// </summary>
internal sealed class WorkBatcher(IPlatform platform)
{
    public const long LongestBatch = Time.Millisecond / 5;

    /// <summary>Work should not wait for the end of a turn that is longer.</summary>
    public const long LongestTurn = Time.Millisecond;

    /// <summary>After a batch or turn that took too long. So slow work has the whole pool nearly always.</summary>
    public const long Pause = 20 * LongestBatch;

    private const int MaxGathered = 256;

    private readonly List<IThreadPoolWorkItem> _gathered = [];
    private WorkBatch _batch = new(platform);
    private long _turnBeganAt;
    private long _breakUpAt;
    private long _pausedUntil;
    private bool _isGathering;

    public void BeginTurn(bool isBusy, long now)
    {
        _turnBeganAt = now;
        _isGathering = isBusy && now >= _pausedUntil;
    }

    public bool TryGather(IThreadPoolWorkItem work)
    {
        if (_isGathering && _gathered.Count == MaxGathered)
        {
            Stop();
        }

        if (_isGathering)
        {
            _gathered.Add(work);
        }

        return _isGathering;
    }

    /// <summary>Returns the time by which it must be called again.</summary>
    public long EndTurn(long now)
    {
        if (now - _turnBeganAt > LongestTurn || (_batch.IsRunning && now >= _breakUpAt))
        {
            _pausedUntil = now + Pause;
            Stop();
        }
        else if (_gathered.Count > 0)
        {
            _breakUpAt = _batch.Run(_gathered) ? now + LongestBatch : _breakUpAt;
            _gathered.Clear();
        }

        return _batch.IsRunning ? _breakUpAt : Time.Never;
    }

    /// <summary>Leaves all work to the pool, until the next turn.</summary>
    public void Stop()
    {
        _isGathering = false;
        if (_batch.IsRunning)
        {
            _batch.BreakUp();
            _batch = new WorkBatch(platform);
        }

        if (_gathered.Count > 0)
        {
            _gathered.ForEach(work => ThreadPool.UnsafeQueueUserWorkItem(work, preferLocal: false));
            _gathered.Clear();
        }
    }
}
