using Wire.Platform;

namespace Wire.Selector;

/// <summary>Runs application code off the loop, one action at a time and in order. The actions must not throw.</summary>
internal sealed class SerialQueue(IPlatform platform, int capacity) : IThreadPoolWorkItem
{
    [ThreadStatic]
    private static bool _isInside;

    private readonly Lock _gate = new();
    private readonly Queue<Action> _actions = new();
    private bool _running;

    /// <summary>True in a handler or a logger, where waiting for a node to stop could mean waiting for oneself.</summary>
    public static bool IsInside => _isInside;

    /// <summary>Adds an action that may be dropped when the application has fallen too far behind.</summary>
    public bool TryAdd(Action action) => Add(action, capacity);

    /// <summary>Adds an action whose number is bounded by something else.</summary>
    public void Add(Action action) => Add(action, int.MaxValue);

    void IThreadPoolWorkItem.Execute()
    {
        _isInside = true;
        try
        {
            while (Take() is { } action)
            {
                action();
            }
        }
        finally
        {
            _isInside = false;
        }
    }

    private bool Add(Action action, int limit)
    {
        lock (_gate)
        {
            if (_actions.Count >= limit)
            {
                return false;
            }

            _actions.Enqueue(action);
            if (!_running)
            {
                _running = true;
                platform.Offload(this);
            }

            return true;
        }
    }

    private Action? Take()
    {
        lock (_gate)
        {
            _running = _actions.TryDequeue(out Action? action);
            return action;
        }
    }
}
