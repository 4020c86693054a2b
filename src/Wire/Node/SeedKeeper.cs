using Wire.Diagnostics;
using Wire.Peers;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Node;

/// <summary>Runs a node's seeds, makes those that are connected its relays and witnesses, and answers joins.</summary>
internal sealed class SeedKeeper : LoopTask
{
    private readonly Lock _gate = new();
    private readonly NodeContext _context;
    private readonly OwnAddresses _own;
    private readonly RelayDirectory _relays;
    private readonly Seed[] _seeds;
    private readonly WaiterList<IReadOnlyList<WireNodeHandle>> _joins;

    // Those that have no deadline yet, since only the loop knows its time.
    private readonly List<Join> _newJoins = [];
    private PeerLink[] _links = [];
    private long _connectedSince = Time.Never;

    public SeedKeeper(
        NodeContext context,
        (string Text, DialTarget Target)[] seeds,
        Func<Connector> createConnector,
        OwnAddresses own,
        RelayDirectory relays)
        : base(context.Loop)
    {
        (_context, _own, _relays) = (context, own, relays);
        _seeds = Array.ConvertAll(seeds, seed => new Seed(context, seed.Text, seed.Target, createConnector, this));
        _joins = new WaiterList<IReadOnlyList<WireNodeHandle>>(context.Platform, _gate);
    }

    /// <summary>Any thread.</summary>
    public SeedStatus[] Statuses => Array.ConvertAll(_seeds, seed => seed.Status);

    /// <summary>Any thread.</summary>
    public Task<IReadOnlyList<WireNodeHandle>> JoinAsync(CancellationToken cancellationToken)
    {
        var join = new Join();
        lock (_gate)
        {
            _context.ThrowIfStopping();
            _newJoins.Add(join);
            _joins.Add(join, cancellationToken);
        }

        Post();
        return join.Task;
    }

    public void Wake()
    {
        if (_seeds.Length > 0)
        {
            Schedule();
        }
    }

    public void Stop()
    {
        Array.ForEach(_seeds, seed => seed.Stop());
        _joins.FailAll(Errors.Stopped());
        Loop.Timers.Set(this, Time.Never);
    }

    internal override long Run(long now)
    {
        if (_context.IsStopping)
        {
            return Time.Never;
        }

        bool isJoining = BeginJoins(now);
        long deadline = Time.Never;
        foreach (Seed seed in _seeds)
        {
            deadline = Math.Min(deadline, seed.Run(isJoining, now));
        }

        Keep([.. _seeds.SelectMany(seed => seed.Connected).Select(peer => peer.Link).Distinct()], now);
        return Math.Min(deadline, AnswerJoins(now));
    }

    internal override void OnFault(Exception exception) => _context.Log.InternalError(exception);

    private static string Describe(SeedStatus seed) =>
        $"[{seed.Seed}] {(seed.IsSelf ? "It is this node itself." : seed.Error!.Message)}";

    private void Keep(PeerLink[] links, long now)
    {
        foreach (PeerLink link in _links.Union(links))
        {
            link.IsSeed = links.Contains(link);
        }

        foreach (PeerLink link in links)
        {
            link.WakeOnChange(this);
            if (link.SeenAt is [])
            {
                link.AskWhereSeen();
            }
        }

        _links = links;
        _connectedSince = links is [] ? Time.Never : Math.Min(_connectedSince, now);
        _relays.OnSeedsChanged();
        _own.SetSeeds(links, now);
    }

    /// <summary>True if any join waits.</summary>
    private bool BeginJoins(long now)
    {
        lock (_gate)
        {
            _newJoins.ForEach(join => join.Deadline = now + _context.Settings.DeadAfter);
            _newJoins.Clear();
            return !_joins.IsEmpty;
        }
    }

    /// <summary>A join outlasts quick failures, such as a name that is not there yet. Returns its deadline.</summary>
    private long AnswerJoins(long now)
    {
        SeedStatus[] seeds = Statuses;
        WireNodeHandle[] handles = [.. seeds.SelectMany(seed => seed.Handles).Distinct()];

        // One more round trip brings the seed's report, and the caller then finds the ticket complete.
        long reportDueBy = _connectedSince + _context.Settings.PollInterval;
        if (_own.Current.Nat == NatKind.Unknown && now < reportDueBy && Array.Exists(_links, link => link.HasTraversal))
        {
            return reportDueBy;
        }

        if (handles.Length > 0 || Array.TrueForAll(seeds, seed => seed.IsSelf))
        {
            _joins.SucceedAll(Array.AsReadOnly(handles));
        }

        if (Array.Exists(seeds, seed => seed is { IsSelf: false, Error: null }))
        {
            return Time.Never;
        }

        lock (_gate)
        {
            while (_joins.First is Join join && now >= join.Deadline)
            {
                WireException? cause = seeds.Select(seed => seed.Error).OfType<WireException>()
                    .Aggregate(default(WireException), Connector.MoreTelling);
                _joins.Fail(join, Errors.NoSeed(cause!.Error, seeds.Select(Describe), _own.IsLocalOnly));
            }

            return (_joins.First as Join)?.Deadline ?? Time.Never;
        }
    }

    private sealed class Join : Waiter<IReadOnlyList<WireNodeHandle>>
    {
        public long Deadline { get; set; } = Time.Never;
    }
}
