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
    private const long ResolveAgainAfter = 30 * Time.Second;

    // One try runs at a time, and posts once for each record and twice more.
    private readonly ConcurrentQueue<Action<long>> _results = new();
    private readonly List<Found> _found = [];
    private WireException? _error;
    private long _tryAt = Time.LongAgo;
    private int _failures;
    private bool _isTrying;
    private bool _hasTryFailed;

    /// <summary>Any thread.</summary>
    public SeedStatus Status { get; private set; } = new(text, [], isSelf: false, error: null);

    public IEnumerable<Peer> Connected => _found.Select(found => found.Peer).Where(peer => !peer.IsSelf).Distinct();

    private bool IsName => target is { Id: null, Place.Address: null };

    /// <summary>Cuts the pause before the next try short.</summary>
    public void Hurry(long now) => _tryAt = _error is null ? _tryAt : Math.Min(_tryAt, now + FirstPause);

    /// <summary>Returns when to run again.</summary>
    public long Run(long now)
    {
        while (_results.TryDequeue(out Action<long>? apply))
        {
            apply(now);
        }

        DropEnded(now);
        if (!_isTrying && now >= _tryAt)
        {
            BeginTry();
        }

        WireNodeHandle[] handles = [.. Connected.Select(PeerListener.HandleOf)];
        bool isSelf = handles is [] && _found.Count > 0 && _error is null && (!_isTrying || Status.IsSelf);
        Status = new SeedStatus(text, handles, isSelf, handles is [] ? _error : null);
        return _isTrying ? Time.Never : _tryAt;
    }

    private void DropEnded(long now)
    {
        foreach (Found ended in _found.FindAll(found => found.Peer is { IsSelf: false, Association: null }))
        {
            // A seed that keeps closing at once is not dialled again at once.
            _found.Remove(ended);
            _failures = now >= ended.At + context.Settings.DeadAfter ? 0 : _failures;
            (_tryAt, _hasTryFailed) = (Math.Min(_tryAt, NextTryAt(now)), true);
            _error = ended.Peer.LastError ?? _error;
        }
    }

    private long NextTryAt(long now)
    {
        long pause = Math.Min(FirstPause << Math.Min(_failures++, 16), context.Settings.DeadProbeInterval);
        return now + context.Platform.Between(pause / 2, pause);
    }

    private void BeginTry()
    {
        (_isTrying, _hasTryFailed, _tryAt) = (true, false, Time.Never);
        Endpoint[] known = [.. _found.Select(found => found.Record)];

        // If the lowest addresses are all dead, the others get their turn.
        int skipped = Connected.Any() ? 0 : _failures / 2 * MaxRecords;
        context.Platform.Offload(new Work(() => _ = TryAsync(known, skipped)));
    }

    private async Task TryAsync(Endpoint[] known, int skipped)
    {
        await PostFailureOf(IsName ? ConnectToRecordsAsync(known, skipped) : ConnectAsync(target, default))
            .ConfigureAwait(false);
        Post(OnTried);
    }

    private async Task ConnectToRecordsAsync(Endpoint[] known, int skipped)
    {
        Endpoint[] all = await createConnector().ResolveAsync(target.Place!, default).ConfigureAwait(false);
        Array.Sort(all);
        Endpoint[] chosen = [.. all.Concat(all).Skip(skipped % all.Length).Take(MaxRecords).Distinct()];
        Post(_ => KeepOnly(chosen, listed: all));
        await Task.WhenAll(chosen.Except(known).Select(record =>
        {
            var place = new HostAndPort(target.Place!.Host, record.Port, record.ToIPEndPoint().Address);
            return PostFailureOf(ConnectAsync(new DialTarget(Place: place), record));
        })).ConfigureAwait(false);
    }

    private async Task ConnectAsync(DialTarget one, Endpoint record)
    {
        WireNodeHandle handle = await createConnector().ConnectAsync(one, default).ConfigureAwait(false);
        Post(now => OnConnected(new Found(record, handle.Peer, now)));
    }

    private async Task PostFailureOf(Task work)
    {
        try
        {
            await work.ConfigureAwait(false);
        }
        catch (Exception exception)
        {
            Post(_ => OnFailed(exception as WireException ?? Errors.CannotResolve(text, exception)));
        }
    }

    private void Post(Action<long> result)
    {
        _results.Enqueue(result);
        task.Post();
    }

    /// <summary>A seed that is no longer chosen stays while its name lists it, and there is room.</summary>
    private void KeepOnly(Endpoint[] chosen, Endpoint[] listed)
    {
        Found[] spare = [.. _found.Where(found => listed.Except(chosen).Contains(found.Record)).Take(MaxRecords)];
        _found.RemoveAll(found => !chosen.Contains(found.Record) && !spare.Contains(found));
    }

    private void OnConnected(Found found)
    {
        if (!found.Peer.IsSelf && !Connected.Contains(found.Peer))
        {
            context.Log.SeedConnected(text, found.Peer.Address);
        }

        _found.RemoveAll(earlier => earlier.Record == found.Record);
        _found.Add(found);
    }

    private void OnFailed(WireException error)
    {
        if (error.Error != _error?.Error && !_hasTryFailed && !Connected.Any())
        {
            context.Log.SeedFailed(text, error.Message);
        }

        _error = _hasTryFailed ? Connector.MoreTelling(_error, error) : error;
        _hasTryFailed = true;
    }

    private void OnTried(long now)
    {
        _isTrying = false;
        _error = _hasTryFailed ? _error : null;

        // A name that lists only this node may be about to list others.
        if (_hasTryFailed || (IsName && !Connected.Any()))
        {
            _tryAt = NextTryAt(now);
        }
        else if (IsName)
        {
            _tryAt = now + ResolveAgainAfter;
        }
    }

    /// <summary>The node that answered at one of a name's addresses, or at an entry of another kind.</summary>
    private sealed record Found(Endpoint Record, Peer Peer, long At);
}
