using System.Net.Sockets;
using Wire.Platform;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>
/// The host name by which the application found a peer. It is resolved again, off the loop, while the peer is silent.
/// </summary>
/// <param name="context">This node's.</param>
/// <param name="paths">Gets the records.</param>
/// <param name="task">Woken when it has.</param>
/// <param name="local">What this node is bound to.</param>
/// <param name="place">The name and the port.</param>
/// <param name="records">What the name resolved to when the peer was found.</param>
internal sealed class PeerName(
    NodeContext context, PeerPaths paths, LoopTask task, Endpoint local, HostAndPort place, Endpoint[] records)
{
    private const int Half = PeerPaths.MaxCandidates / 2;

    // The last answer, with the likeliest record first.
    private Endpoint[] _ranked = records;
    private Endpoint[] _offered = [];
    private int _nextRecord;
    private long _resolvedAt = Time.LongAgo;
    private volatile bool _isResolving;

    public bool IsResolving => _isResolving;

    public void Refresh(long now)
    {
        if (!_isResolving && now >= _resolvedAt + context.Settings.KeepAliveInterval)
        {
            (_isResolving, _resolvedAt) = (true, now);
            context.Platform.Offload(new Work(() => _ = ResolveAsync()));
        }
    }

    private async Task ResolveAsync()
    {
        try
        {
            Endpoint[] answer = await place.ResolveAsync(context.Platform, context.StopToken).ConfigureAwait(false);
            paths.Resolved = Choose(Array.FindAll(answer, local.CanReach));
            task.Post();
        }
        catch (Exception exception) when (exception is SocketException or OperationCanceledException)
        {
            // The old addresses stand until the name resolves again.
        }
        finally
        {
            _isResolving = false;
        }
    }

    /// <summary>
    /// A name may list a whole cluster. New records are the likeliest until another node answers there, and the rest go
    /// round robin.
    /// </summary>
    private Endpoint[] Choose(Endpoint[] answer)
    {
        Endpoint[] ruledOut = [.. _offered.Except(paths.Resolved)];
        _ranked = [.. answer.Except(_ranked).Concat(_ranked.Intersect(answer).OrderBy(ruledOut.Contains))];
        _nextRecord = (_nextRecord + Half) % Math.Max(1, answer.Length);
        Endpoint[] sorted = [.. answer.Order()];
        Endpoint[] rotated = [.. sorted[_nextRecord..], .. sorted[.._nextRecord]];
        return _offered = [.. _ranked.Take(Half).Union(rotated).Take(2 * Half)];
    }
}
