using System.Net;
using Wire.Platform;
using Wire.Primitives;

namespace Wire.Tests.Golden;

/// <summary>
/// A world for one node, on the test's own thread: the test says what arrives and what is random, and sees all that
/// leaves.
/// </summary>
internal sealed class ScriptedPlatform : IPlatform
{
    private const long Patience = 60 * Time.Second;
    private const int MaxTurns = 100_000;

    private readonly Queue<IThreadPoolWorkItem> _offloaded = new();
    private IEventLoop _loop;
    private long _dueAt;
    private bool _woken;

    public long Now { get; private set; }

    public bool IsLoopThread => true;

    public bool IsSimulated => true;

    /// <summary>Every draw counts up from this byte, so neither the order nor the number of draws matters.</summary>
    public byte Random { get; set; }

    public ScriptedDatagrams Datagrams { get; } = new();

    public ScriptedListener Listener { get; } = new();

    /// <summary>The latest socket, whoever opened it.</summary>
    public ScriptedStream Stream { get; private set; }

    public void Call() => Listener.Caller = Stream = new ScriptedStream(Endpoint.From(IPAddress.Parse("192.0.2.2"), 50_000));

    /// <summary>Lets the node do all that takes no time.</summary>
    public void Settle()
    {
        int turns = 0;
        do
        {
            Assert.True(turns++ < MaxTurns, "The node never comes to rest.");
            _woken = false;
            if (!_loop.HasEnded)
            {
                _loop.BeginTurn();
                Datagrams.Notify();
                Listener.Notify();
                Stream?.Notify();
                _dueAt = _loop.EndTurn();
            }

            while (_offloaded.TryDequeue(out var work))
            {
                work.Execute();
            }
        }
        while (!_loop.HasEnded && (_woken || _dueAt <= Now || Stream is { Ready: not Readiness.None }));
    }

    /// <summary>Moves from deadline to deadline, and no further than it must.</summary>
    public bool RunUntil(Func<bool> condition)
    {
        long limit = Now + Patience;
        for (Settle(); !condition(); Settle())
        {
            if (_loop.HasEnded || _dueAt > limit)
            {
                return false;
            }

            Now = _dueAt;
        }

        return true;
    }

    public void Start(IEventLoop eventLoop) => _loop = eventLoop;

    public void Wake() => _woken = true;

    public void Offload(IThreadPoolWorkItem work) => _offloaded.Enqueue(work);

    public void FillRandom(Span<byte> destination)
    {
        for (int index = 0; index < destination.Length; index++)
        {
            destination[index] = (byte)(Random + index);
        }
    }

    public Task<IPAddress[]> ResolveAsync(string host, CancellationToken cancellationToken) => throw new NotSupportedException();

    public Binding Bind(Endpoint local, bool listen, int datagramBufferBytes, int streamBufferBytes) =>
        new(Datagrams, listen ? Listener : null, local, local);

    public IStreamSocket Connect(Endpoint local, Endpoint remote, int streamBufferBytes) => Stream = new ScriptedStream(remote);
}
