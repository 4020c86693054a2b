using Wire.Platform;

namespace Wire.Node;

/// <summary>Runs application code off the loop, one action at a time and in order.</summary>
internal sealed class SerialQueue(IPlatform platform, int capacity, Action<Exception> onException) : IThreadPoolWorkItem
{
    private const int LargestIdleCapacity = 1_024;

    [ThreadStatic]
    private static SerialQueue? _current;

    private readonly Lock _gate = new();
    private readonly Queue<Action> _actions = new();
    private readonly CallbackContext _context = new(platform, onException);
    private bool _running;
    private long _finished;

    /// <summary>The handler or logger that this thread is in. Waiting for events there could deadlock.</summary>
    public static Call? CurrentCall => _current is { } queue ? new Call(queue, queue._finished) : null;

    /// <summary>Adds an action that may be dropped when the application has fallen too far behind.</summary>
    public bool TryAdd(Action action) => Add(action, capacity);

    /// <summary>Adds an action whose number is bounded by something else.</summary>
    public void Add(Action action) => Add(action, int.MaxValue);

    /// <summary>
    /// Calls one handler, from an action. An action may call many, and each is a <see cref="Call"/> of its own.
    /// </summary>
    public void Invoke<T>(EventHandler<T> handler, object sender, T arguments)
    {
        try
        {
            _context.Enter(handler);
            handler(sender, arguments);
        }
        finally
        {
            Volatile.Write(ref _finished, _finished + 1);
        }
    }

    void IThreadPoolWorkItem.Execute()
    {
        _current = this;
        try
        {
            while (Take() is { } action)
            {
                _context.Run(static action => ((Action)action!)(), action);
                Volatile.Write(ref _finished, _finished + 1);
            }
        }
        finally
        {
            _current = null;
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
            if (!_running && _actions.EnsureCapacity(0) > LargestIdleCapacity)
            {
                _actions.TrimExcess();
            }

            return action;
        }
    }

    internal readonly struct Call(SerialQueue queue, long number)
    {
        /// <summary>
        /// An async handler returns at its first wait. One that has not may be blocked on its own task.
        /// </summary>
        public bool IsRunning => Volatile.Read(ref queue._finished) == number;
    }
}
