using System.Net;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

/// <summary>One node's world, in memory. Its loop turns and its clock moves only when the caller says so.</summary>
internal sealed class MockPlatform(int seed) : IPlatform
{
    private const int MostTurnsWithoutRest = 20_000;

    private readonly Queue<IThreadPoolWorkItem> _offloaded = new();
    private readonly Random _random = new(seed);
    private IEventLoop _loop;
    private long _dueAt;

    /// <summary>The moment at which a real thread could begin the work, in the middle of a turn.</summary>
    public event Action Offloaded;

    public long Now { get; set; }

    public bool IsLoopThread => true;

    public bool IsSimulated => true;

    public bool HasEnded => _loop.HasEnded;

    public MockDatagramSocket Datagrams { get; } = new();

    public MockListener Listener { get; } = new();

    public List<MockStream> Streams { get; } = [];

    /// <summary>The host's, for a node that listens on a wildcard. The first is on its default route.</summary>
    public Endpoint[] Addresses { get; init; } = [];

    private bool IsBusy =>
        !HasEnded && (_dueAt <= Now || Datagrams.IsReady || Listener.IsReady || Streams.Exists(stream => stream.IsReady));

    public void Start(IEventLoop eventLoop) => _loop = eventLoop;

    public void Wake() => _dueAt = Now;

    public void Offload(IThreadPoolWorkItem work)
    {
        _offloaded.Enqueue(work);
        Offloaded?.Invoke();
    }

    public void FillRandom(Span<byte> destination) => _random.NextBytes(destination);

    public Endpoint[] FindSourceAddresses() => [.. Addresses.Take(1)];

    public bool HasAddress(Endpoint endpoint) => Addresses.Contains(endpoint with { Port = 0 });

    public Task<IPAddress[]> ResolveAsync(string host, CancellationToken cancellationToken) => throw new NotSupportedException();

    public Binding Bind(Endpoint local, bool listen, int datagramBufferBytes, int streamBufferBytes) =>
        new(Datagrams, listen ? Listener : null, local, Addresses is [Endpoint first, ..] ? first with { Port = local.Port } : local);

    public IStreamSocket Connect(Endpoint local, Endpoint remote, int streamBufferBytes)
    {
        Streams.Add(new MockStream(remote) { IsOutgoing = true });
        return Streams[^1];
    }

    /// <summary>Connects to the node's listener.</summary>
    public MockStream Call(Endpoint from)
    {
        Streams.Add(new MockStream(from));
        Listener.Backlog.Enqueue(Streams[^1]);
        return Streams[^1];
    }

    public void Turn()
    {
        Now++;
        _loop.BeginTurn();
        Datagrams.Poll();
        Listener.Poll();
        for (int index = 0; index < Streams.Count; index++)
        {
            Streams[index].Poll();
        }

        _dueAt = _loop.EndTurn();

        // Like a thread of the pool. Under the test runner's context, awaits would go on in another thread.
        SynchronizationContext context = SynchronizationContext.Current;
        SynchronizationContext.SetSynchronizationContext(null);
        while (_offloaded.TryDequeue(out IThreadPoolWorkItem work))
        {
            work.Execute();
        }

        SynchronizationContext.SetSynchronizationContext(context);
    }

    /// <summary>Turns the loop until it would sleep.</summary>
    public void Settle()
    {
        for (int turns = 0; IsBusy; turns++)
        {
            if (turns == MostTurnsWithoutRest)
            {
                throw new InvalidOperationException("The loop spins.");
            }

            Turn();
        }
    }

    public void Advance(long microseconds)
    {
        long end = Now + microseconds;
        for (Settle(); !HasEnded && _dueAt <= end; Settle())
        {
            Now = _dueAt;
        }

        Now = Math.Max(Now, end);
    }
}
