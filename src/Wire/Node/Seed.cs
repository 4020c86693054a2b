using System.Collections.Concurrent;
using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Node;

/// <summary>
/// Keeps one entry of <see cref="WireOptions.Seeds"/> connected. Each try runs off the loop, and posts what it finds.
/// A name stands for several seeds. Every node takes its lowest addresses, so that all meet at the same ones.
/// </summary>
/// <param name="context">This node's.</param>
/// <param name="text">The entry.</param>
/// <param name="target">What it names.</param>
/// <param name="createConnector">Makes one for each connect.</param>
/// <param name="task">Calls <see cref="Run"/>, and is woken when there is something to do.</param>
internal sealed class Seed(
    NodeContext context, string text, DialTarget target, Func<Connector> createConnector, LoopTask task)
{
    private const int MaxRecords = 4;
    private const long FirstPause = 250 * Time.Millisecond;
    private const long LongestPauseInJoin = 2 * FirstPause;
    private const long ResolveAgainAfter = 30 * Time.Second;

    // These are by record. An entry that is no name has the default one, and so has a failure to resolve.
    private readonly HashSet<Endpoint> _connecting = [];
    private readonly List<Found> _found = [];
    private readonly List<Failure> _failures = [];

    // One for each connect or look-up in progress, at most.
    private readonly ConcurrentQueue<Action<long>> _results = new();
    private long _tryAt = Time.LongAgo;
    private Endpoint[] _listed = [];
    private int _tries;
    private int _listsInVain;
    private bool _isResolving;
    private WireError? _logged;

    /// <summary>Any thread.</summary>
    public SeedStatus Status { get; private set; } = new(text, [], isSelf: false, error: null);

    public IEnumerable<Peer> Connected => _found.Select(found => found.Peer).Where(peer => !peer.IsSelf).Distinct();

    private bool IsName => target is { Id: null, Place.Address: null };

    private WireException? Error =>
        _failures.Select(failure => failure.Error).Aggregate(default(WireException), Connector.MoreTelling);

    /// <summary>Returns when to run again.</summary>
    /// <param name="isAwaited">A join waits, and must not end in the middle of a long pause.</param>
    /// <param name="now">The time.</param>
    public long Run(bool isAwaited, long now)
    {
        while (_results.TryDequeue(out Action<long>? apply))
        {
            apply(now);
        }

        DropEnded(now);
        if (isAwaited && _tryAt < Time.Never)
        {
            _tryAt = Math.Min(_tryAt, now + LongestPauseInJoin);
        }

        if (!_isResolving && now >= _tryAt)
        {
            BeginTry();
        }

        WireNodeHandle[] handles = [.. Connected.Select(PeerListener.HandleOf)];
        bool isSelf = handles is [] && _found.Count > 0 && _failures.Count == 0 && _connecting.Count == 0;
        Status = new SeedStatus(text, handles, isSelf, handles is [] ? Error : null);
        return _isResolving ? Time.Never : _tryAt;
    }

    public void Stop() => Status = new SeedStatus(text, [], Status.IsSelf, Status.IsSelf ? null : Errors.Stopped());

    private void DropEnded(long now)
    {
        foreach (Found ended in _found.FindAll(found => found.Peer is { IsSelf: false, Association: null }))
        {
            // A seed that keeps closing at once is not dialled again at once.
            _found.Remove(ended);
            _tries = now >= ended.At + context.Settings.DeadAfter ? 0 : _tries;
            WireException error = ended.Peer.Link.Failure ?? Errors.SeedClosed(ended.Peer.Address);
            RetryAfter(new Failure(ended.Record, error), now);
        }
    }

    /// <summary>Only each record's latest failure is kept.</summary>
    private void RetryAfter(Failure failure, long now)
    {
        _failures.RemoveAll(earlier => earlier.Record == failure.Record);
        _failures.Add(failure);
        TryAgainLater(now);
    }

    private void TryAgainLater(long now)
    {
        long pause = Math.Min(FirstPause << Math.Min(_tries, 16), context.Settings.DeadProbeInterval);
        _tryAt = Math.Min(_tryAt, now + context.Platform.Between(pause / 2, pause));
    }

    private void BeginTry()
    {
        (_tryAt, _tries, _isResolving) = (Time.Never, _tries + 1, IsName);
        if (IsName)
        {
            Offload(ResolveAsync, OnResolved, onEnded: () => _isResolving = false, record: default);
        }
        else
        {
            Connect(target, record: default, alsoAt: []);
        }
    }

    /// <summary>The last addresses stand while the name does not resolve.</summary>
    private async Task<Endpoint[]> ResolveAsync(Connector connector)
    {
        try
        {
            return _listed = [.. (await connector.ResolveAsync(target.Place!, default).ConfigureAwait(false)).Order()];
        }
        catch (WireException) when (_listed is not [])
        {
            return _listed;
        }
    }

    private void OnResolved(Endpoint[] listed, long now)
    {
        // If the lowest addresses are all dead, the others get their turn.
        int dead = _failures.Count(failure => listed.Contains(failure.Record));
        bool rotates = listed.Length > MaxRecords && dead > 0 && dead + _found.Count >= MaxRecords;
        _listsInVain = Connected.Any() ? 0 : (_listsInVain + (rotates ? 1 : 0)) % listed.Length;
        int skipped = _listsInVain * MaxRecords % listed.Length;
        Endpoint[] chosen = [.. listed.Concat(listed).Skip(skipped).Take(MaxRecords).Distinct()];

        // A ticket needs both of a host's addresses, even if this node can reach only one.
        bool isOneHost = Connector.IsDualStackHost(listed);
        chosen = isOneHost ? listed[..1] : chosen;

        // A seed that is no longer chosen stays while the name lists it, and there is room.
        Found[] spare = [.. _found.Where(found => listed.Except(chosen).Contains(found.Record)).Take(MaxRecords)];
        _found.RemoveAll(found => !chosen.Contains(found.Record) && !spare.Contains(found));
        _failures.RemoveAll(failure => !listed.Contains(failure.Record));
        _failures.RemoveRange(0, Math.Max(0, _failures.Count - MaxRecords));
        foreach (Endpoint record in chosen)
        {
            var place = new HostAndPort(target.Place!.Host, record.Port, record.ToIPEndPoint().Address);
            Connect(isOneHost ? target : new DialTarget(Place: place), record, alsoAt: isOneHost ? listed : []);
        }

        _tryAt = Math.Min(_tryAt, now + ResolveAgainAfter);
        LookForOthers(now);
    }

    private void Connect(DialTarget one, Endpoint record, Endpoint[] alsoAt)
    {
        bool isFound = _found.Exists(found => found.Record == record);
        if (!isFound && _connecting.Count < 2 * MaxRecords && _connecting.Add(record))
        {
            Offload(
                connector => connector.ConnectAsync(one, default),
                (handle, now) => OnConnected(new Found(record, handle.Peer, now), alsoAt),
                onEnded: () => _connecting.Remove(record),
                record);
        }
    }

    private void OnConnected(Found found, Endpoint[] alsoAt)
    {
        Array.ForEach(alsoAt, found.Peer.Paths.AddCandidate);
        if (!found.Peer.IsSelf && !Connected.Contains(found.Peer))
        {
            _logged = null;
            context.Log.SeedConnected(text, found.Peer.Address);
        }

        _failures.RemoveAll(failure => failure.Record == found.Record);
        _found.Add(found);
        LookForOthers(found.At);
    }

    /// <summary>A name that lists only this node may be about to list others.</summary>
    private void LookForOthers(long now)
    {
        if (IsName && _connecting.Count == 0 && !Connected.Any())
        {
            TryAgainLater(now);
        }
    }

    private void OnFailed(Failure failure, long now)
    {
        RetryAfter(failure, now);

        // Records that fail in different ways must not take turns in the log.
        if (!Connected.Any() && !_failures.Exists(known => known.Error.Error == _logged))
        {
            _logged = failure.Error.Error;
            context.Log.SeedFailed(text, failure.Error.Message);
        }
    }

    /// <summary>Runs one step off the loop, and takes its outcome back there.</summary>
    private void Offload<T>(Func<Connector, Task<T>> step, Action<T, long> onDone, Action onEnded, Endpoint record)
    {
        context.Platform.Offload(new Work(() => _ = RunAsync()));

        async Task RunAsync()
        {
            Action<long> apply;
            try
            {
                T result = await step(createConnector()).ConfigureAwait(false);
                apply = now => onDone(result, now);
            }
            catch (Exception exception)
            {
                var failure = new Failure(record, exception as WireException ?? Errors.CannotResolve(text, exception));
                apply = now => OnFailed(failure, now);
            }

            _results.Enqueue(now =>
            {
                onEnded();
                apply(now);
            });
            task.Post();
        }
    }

    private sealed record Failure(Endpoint Record, WireException Error);

    /// <summary>The node that answered at one of a name's addresses, or at an entry of another kind.</summary>
    private sealed record Found(Endpoint Record, Peer Peer, long At);
}
