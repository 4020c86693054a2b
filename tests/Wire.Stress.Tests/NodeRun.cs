using System.Collections.Concurrent;
using System.Net;

namespace Wire.Stress.Tests;

/// <summary>One run of a member's node, with options drawn so that queues fill and timers fire within a round.</summary>
internal sealed class NodeRun
{
    private readonly Round _round;
    private readonly string _name;
    private readonly ConcurrentDictionary<Member, Link> _links = new();
    private long _disposedAt = Moment.Never;
    private int _handlersRunning;
    private volatile bool _isStopping;

    public NodeRun(Round round, Member member, string name, IPEndPoint listen)
    {
        (_round, Member, _name) = (round, member, name);
        var reader = new Reader(round, this);
        int readers = Chance.Pick(0, 1, 1, 3);
        IsInline = readers == 0;
        HasOneReader = readers <= 1;
        OwnSelector = Chance.OneIn(3) ? new SelectorManager() : null;
        WireOptions options = DrawOptions(listen) with { InlineReceiver = IsInline ? reader.OnInline : null };
        try
        {
            Node = WireNode.Start(options);
        }
        catch (WireException)
        {
            OwnSelector?.Dispose();
            throw;
        }

        Node.StateChanged += (_, _) => OnEvent();
        Node.LivenessChanged += (_, _) => OnEvent();
        Node.ProximityChanged += (_, _) => OnEvent();
        Node.Undelivered += (_, failed) => OnEvent(failed);
        Reading = Task.WhenAll(Enumerable.Range(0, readers).Select(_ => Task.Run(reader.ReadAllAsync)));
        (Servers, Listeners) = (new Servers(round, this, options.MaxConcurrentRequests), new Listeners(round, this));
        Servers.Start();
        Listeners.Start();
    }

    public Member Member { get; }

    public WireNode Node { get; }

    /// <summary>Set if the node has a selector that no other uses, and that it did not make itself.</summary>
    public SelectorManager? OwnSelector { get; }

    public bool IsInline { get; }

    /// <summary>Several readers share the messages out, which hides their order.</summary>
    public bool HasOneReader { get; }

    public Task Reading { get; }

    public Servers Servers { get; }

    public Listeners Listeners { get; }

    public Errand InHandler { get; } = new();

    public Errand OnLoop { get; } = new();

    /// <summary>Every handle that a lookup has kept, to compare with the next lookup of its id.</summary>
    public ConcurrentDictionary<NodeId, WireNodeHandle> KeptHandles { get; } = new();

    /// <summary>Set before disposal begins.</summary>
    public bool IsStopping
    {
        get => _isStopping;
        set => _isStopping = value;
    }

    public long RefusingSince { get; set; } = Moment.Never;

    public long DisposedAt => _disposedAt;

    /// <exception cref="ObjectDisposedException">The node is stopping, and had no such link.</exception>
    public Link LinkTo(Member to)
    {
        // A lookup tells the node where the member is now. A node that has stopped is called through the old handle.
        if (IsStopping && _links.TryGetValue(to, out Link? link))
        {
            return link;
        }

        WireNodeHandle handle = Node.GetHandle(to.Current.Node.Address);
        link = _links.GetOrAdd(to, new Link(this, to, handle));
        return link.Handle == handle ? link : throw new InvalidOperationException($"There are two handles {link}.");
    }

    public async Task DisposeAsync()
    {
        IsStopping = true;
        await Node.DisposeAsync();
        OnDisposed();
        await (OwnSelector?.DisposeAsync() ?? default);
    }

    public void OnDisposed() => Interlocked.CompareExchange(ref _disposedAt, Moment.Now(), Moment.Never);

    public void CheckNothingIsLeft()
    {
        long queued = _links.Values.Sum(link => link.Handle.QueuedBytes);
        if (queued != 0 || Node.OpenSockets != 0)
        {
            _round.Report.Fail($"{this} has stopped with {queued} bytes queued and {Node.OpenSockets} sockets open.");
        }
    }

    public override string ToString() => _name;

    private WireOptions DrawOptions(IPEndPoint listen) => new()
    {
        Listen = listen.ToString(),
        Key = Member.Key,
        Selector = OwnSelector ?? Chance.Pick(null, _round.SharedSelector),
        LoggerFactory = new StressLogger(_round.Report),
        MaxOpenSockets = Chance.Pick(0, 1, 256, 256),
        MaxQueuedBytes = Chance.Pick(4 << 10, 64 << 10, 1 << 20),
        MaxStreams = Chance.Pick(2, 1_000, 1_000),
        MaxConcurrentRequests = Chance.Pick(1, 4, 128),
        Linger = TimeSpan.FromMilliseconds(Chance.Pick(0, 5, 100)),
        DeadAfter = TimeSpan.FromSeconds(1),
        RequestTimeout = TimeSpan.FromMilliseconds(500),
        PingThrottle = TimeSpan.Zero,
        IdleTimeout = Chance.Pick(TimeSpan.FromMilliseconds(100), TimeSpan.FromHours(1)),
    };

    private void OnEvent(UndeliveredEventArgs? failed = null)
    {
        if (Interlocked.Increment(ref _handlersRunning) > 1)
        {
            _round.Report.Fail($"Two handlers of {this} ran at once.");
        }

        if (failed is not null)
        {
            _round.Ledger.OnHandedBack(failed);
        }

        InHandler.OnCallback();
        Interlocked.Decrement(ref _handlersRunning);
    }
}
