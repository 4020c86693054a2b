using System.Net.Sockets;
using Wire.Platform;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>The host name by which the application found a peer. It is resolved again, off the loop, while the peer is silent.</summary>
/// <param name="node">This node.</param>
/// <param name="peer">The peer.</param>
/// <param name="place">The name and the port.</param>
/// <param name="records">What the name resolved to when the peer was found.</param>
internal sealed class PeerName(LocalNode node, Peer peer, HostAndPort place, Endpoint[] records)
{
    private const int Half = PeerEndpoints.MaxCandidates / 2;

    // The last answer, with the likeliest record first.
    private Endpoint[] _ranked = records;
    private Endpoint[] _offered = [];
    private int _nextRecord;
    private long _resolvedAt = Time.LongAgo;
    private volatile bool _isResolving;

    public bool IsResolving => _isResolving;

    public void Refresh(long now)
    {
        if (!_isResolving && now >= _resolvedAt + node.Settings.KeepAliveInterval)
        {
            (_isResolving, _resolvedAt) = (true, now);
            node.Platform.Offload(new Work(() => _ = ResolveAsync()));
        }
    }

    private async Task ResolveAsync()
    {
        try
        {
            Endpoint[] answer = await place.ResolveAsync(node.Platform, node.StopToken).ConfigureAwait(false);
            peer.Endpoints.SetResolved(Choose(Array.FindAll(answer, node.Local.CanReach)));
            peer.Post();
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

    /// <summary>A name may list a whole cluster. New records are the likeliest until another node answers there, and the rest take turns.</summary>
    private Endpoint[] Choose(Endpoint[] answer)
    {
        Endpoint[] ruledOut = [.. _offered.Except(peer.Endpoints.Resolved)];
        _ranked = [.. answer.Except(_ranked).Concat(_ranked.Intersect(answer).OrderBy(ruledOut.Contains))];
        _nextRecord = (_nextRecord + Half) % Math.Max(1, answer.Length);
        Endpoint[] sorted = [.. answer.Order()];
        return _offered = [.. _ranked.Take(Half).Union([.. sorted[_nextRecord..], .. sorted[.._nextRecord]]).Take(2 * Half)];
    }
}
