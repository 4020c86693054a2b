using System.Collections.Concurrent;
using System.Net;
using Wire.Platform;
using Wire.Primitives;

namespace Wire.Tests.Harness;

/// <summary>A real back end that lets a test watch and hold its loop, and puts a <see cref="Tap"/> on each node's sockets.</summary>
internal sealed class TappedPlatform(IPlatform inner) : IPlatform, IEventLoop
{
    private readonly ConcurrentDictionary<Endpoint, Tap> _taps = new();
    private readonly ConcurrentQueue<Action> _actions = new();
    private IEventLoop _loop;
    private volatile Thread? _thread;
    private long _turns;
    private long _deadline;

    /// <summary>Raised on the loop.</summary>
    public event Action? TurnBegan;

    public event Action<IThreadPoolWorkItem>? Offloading;

    public event Action? Waking;

    /// <summary>Stands in for DNS.</summary>
    public Func<string, IPAddress[]>? Resolve { get; set; }

    public long Turns => Volatile.Read(ref _turns);

    /// <summary>How long the loop last meant to sleep from now, in microseconds.</summary>
    public long SleepsFor => Volatile.Read(ref _deadline) - Now;

    public bool HasEnded => _thread is { IsAlive: false };

    public long Now => inner.Now;

    public bool IsLoopThread => inner.IsLoopThread;

    public bool IsSimulated => false;

    bool IEventLoop.HasEnded => _loop.HasEnded;

    public Tap TapAt(Endpoint local) => _taps[local];

    public Task<T> RunAsync<T>(Func<T> read)
    {
        var done = new TaskCompletionSource<T>(TaskCreationOptions.RunContinuationsAsynchronously);
        Post(() => done.SetResult(read()));
        return done.Task;
    }

    /// <summary>Waits until the loop has done all that was asked of it before the call.</summary>
    public async Task FinishTurnAsync()
    {
        long turn = await RunAsync(() => Turns);
        while (await RunAsync(() => Turns) == turn)
        {
        }
    }

    /// <summary>Stops the loop while the action runs, so that it finds all that the action did at once.</summary>
    public async Task WhileHeldAsync(Func<Task> action)
    {
        TaskCompletionSource held = new(TaskCreationOptions.RunContinuationsAsynchronously), released = new();
        Post(() =>
        {
            held.SetResult();
            released.Task.Wait(NodeTest.Patience);
        });
        try
        {
            await held.Task;
            await action();
        }
        finally
        {
            released.SetResult();
        }
    }

    public void Post(Action action)
    {
        _actions.Enqueue(action);
        Wake();
    }

    public void Start(IEventLoop eventLoop)
    {
        _loop = eventLoop;
        inner.Start(this);
    }

    public void BeforeCallback() => inner.BeforeCallback();

    public void Wake()
    {
        Waking?.Invoke();
        inner.Wake();
    }

    public void Offload(IThreadPoolWorkItem work)
    {
        Offloading?.Invoke(work);
        inner.Offload(work);
    }

    public void FillRandom(Span<byte> destination) => inner.FillRandom(destination);

    public Task<IPAddress[]> ResolveAsync(string host, CancellationToken cancellationToken) =>
        Resolve is null ? inner.ResolveAsync(host, cancellationToken) : Task.FromResult(Resolve(host));

    public Binding Bind(Endpoint local, bool listen, int datagramBufferBytes, int streamBufferBytes)
    {
        Binding binding = inner.Bind(local, listen, datagramBufferBytes, streamBufferBytes);
        Tap tap = _taps[binding.Local] = new Tap(this);
        return binding with
        {
            Datagrams = new TappedDatagramSocket(binding.Datagrams, tap),
            Listener = binding.Listener is null ? null : new TappedListener(binding.Listener, tap),
        };
    }

    public IStreamSocket? Connect(Endpoint local, Endpoint remote, int streamBufferBytes) =>
        _taps[local] is { BlocksTcp: false } tap && inner.Connect(local, remote, streamBufferBytes) is { } socket
            ? new TappedStream(socket, tap, isDialled: true)
            : null;

    void IEventLoop.BeginTurn()
    {
        _thread = Thread.CurrentThread;
        Interlocked.Increment(ref _turns);
        _loop.BeginTurn();
        while (_actions.TryDequeue(out Action? action))
        {
            action();
        }

        TurnBegan?.Invoke();
    }

    long IEventLoop.EndTurn()
    {
        Volatile.Write(ref _deadline, _loop.EndTurn());
        return _deadline;
    }
}
