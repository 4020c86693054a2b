using System.Net.Sockets;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Peers;
using Wire.Platform;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Node;

/// <summary>The steps of one <see cref="WireNode.ConnectAsync"/>, off the loop: resolve, discover, associate.</summary>
/// <param name="context">This node's.</param>
/// <param name="peers">Its peers.</param>
/// <param name="self">Its address.</param>
/// <param name="local">What it is bound to.</param>
internal sealed class Connector(NodeContext context, PeerTable peers, NodeAddress self, Endpoint local)
{
    private Endpoint[] _records = [];

    public Task<WireNodeHandle> ConnectAsync(string hostAndPort, CancellationToken cancellationToken)
    {
        string text = HostAndPort.Unquote(hostAndPort);
        int at = text.IndexOf('@');
        NodeId id = default;
        HostAndPort? place = HostAndPort.TryParse(text[(at + 1)..], out string? fault);
        fault ??= at < 0 ? null : NodeId.FindFault(text.AsSpan(0, at), out id);
        fault ??= place!.IsAnyHost ? "it names no host" : null;
        fault ??= place!.Port is null or 0 ? "it needs a port from 1 to 65535" : null;
        if (fault is not null)
        {
            throw new ArgumentException(
                $"'{hostAndPort}' is not a host and a port, "
                    + $"such as seed.example:9000, [::1]:9000 or id@myhost:9000: {fault}.",
                nameof(hostAndPort));
        }

        return at >= 0 && place!.Address is { } address
            ? AssociateAsync(new NodeAddress(id, Endpoint.From(address, place.Port!.Value)), place, cancellationToken)
            : FindAsync(place!, at < 0 ? null : id, cancellationToken);
    }

    /// <summary>An answer says more about what is wrong than a silence does.</summary>
    private static WireException MoreTelling(WireException? earlier, WireException later) =>
        earlier is null or { Error: WireError.PeerSilent } ? later : earlier;

    private async Task<WireNodeHandle> FindAsync(HostAndPort place, NodeId? id, CancellationToken cancellationToken)
    {
        try
        {
            _records = await ResolveAsync(place, cancellationToken).ConfigureAwait(false);

            Task<WireNodeHandle> connecting = id is { } known && FindWithoutRace(known) is { } address
                ? AssociateAsync(address, place, cancellationToken)
                : RaceAsync(place, id, cancellationToken);
            return await connecting.ConfigureAwait(false);
        }
        catch (WireException error) when (error.Error != WireError.Stopped)
        {
            peers.LastPeerError = error;
            throw;
        }
    }

    /// <summary>
    /// A peer that is alive, or whose name stands for one host, is dialled by its id. That can use a relay too.
    /// </summary>
    private NodeAddress? FindWithoutRace(NodeId id)
    {
        if (peers.FindKnown(id) is { Liveness: Liveness.Alive } alive)
        {
            return new NodeAddress(id, alive.Paths.Trusted.FirstOrDefault(alive.Address.Target));
        }

        bool isOneHost = _records.DistinctBy(record => record.IsIPv4).Count() == _records.Length;
        return isOneHost || id == self.Id ? new NodeAddress(id, _records[0]) : null;
    }

    private async Task<Endpoint[]> ResolveAsync(HostAndPort place, CancellationToken cancellationToken)
    {
        using var either = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken, context.StopToken);
        try
        {
            // Not every resolver can be cancelled.
            Endpoint[] all = await place.ResolveAsync(context.Platform, either.Token)
                .WaitAsync(either.Token)
                .ConfigureAwait(false);
            Endpoint[] usable = Array.FindAll(all, local.CanReach);
            return usable.Length > 0 ? usable : throw Errors.CannotResolve(place.Host, null);
        }
        catch (Exception exception) when (exception is SocketException or ArgumentException)
        {
            throw Errors.CannotResolve(place.Host, exception);
        }
        catch (OperationCanceledException)
        {
            cancellationToken.ThrowIfCancellationRequested();
            throw Errors.Stopped();
        }
    }

    /// <summary>
    /// Discovers the node at each endpoint, all at once, and associates with the first other node that accepts.
    /// </summary>
    private async Task<WireNodeHandle> RaceAsync(HostAndPort place, NodeId? id, CancellationToken cancellationToken)
    {
        using var race = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        List<Task<Discovery.Result>> pending =
            [.. _records.Select(endpoint => peers.DiscoverAsync(endpoint, race.Token))];
        WireException? error = null;
        bool foundSelf = false;
        try
        {
            while (pending.Count > 0)
            {
                Task<Discovery.Result> answered = await Task.WhenAny(pending).ConfigureAwait(false);
                pending.Remove(answered);
                try
                {
                    Discovery.Result result = await answered.ConfigureAwait(false);
                    (NodeAddress? found, WireException? failure) = result;
                    if (found is null || found.Id != (id ?? found.Id))
                    {
                        throw failure ?? Errors.WrongPeer(found! with { Id = id!.Value }, found!);
                    }

                    if (found.Id != self.Id)
                    {
                        return await AssociateAsync(found, place, cancellationToken, result.Handshake)
                            .ConfigureAwait(false);
                    }

                    foundSelf = true;
                }
                catch (WireException failure) when (failure.Error != WireError.Stopped)
                {
                    error = MoreTelling(error, failure);
                }
            }
        }
        catch (OperationCanceledException)
        {
            throw new OperationCanceledException(cancellationToken);
        }
        finally
        {
            race.Cancel();
        }

        return foundSelf && error is null or { Error: WireError.PeerSilent }
            ? await AssociateAsync(self, place, cancellationToken).ConfigureAwait(false)
            : throw error!;
    }

    private async Task<WireNodeHandle> AssociateAsync(
        NodeAddress address, HostAndPort place, CancellationToken cancellationToken, FoundNode? discovered = null)
    {
        try
        {
            Peer peer = peers.GetOrAdd(address, isTrusted: true);
            if (!peer.IsSelf)
            {
                if (place.Address is null)
                {
                    peer.SetName(new PeerName(context, peer.Paths, peer, local, place, _records));
                    if (_records is [Endpoint first, Endpoint second] && first.IsIPv4 != second.IsIPv4)
                    {
                        peer.Paths.Resolved = _records;
                    }
                }

                await peer.Calls.AddConnect(discovered, cancellationToken).ConfigureAwait(false);
            }

            return PeerListener.HandleOf(peer);
        }
        catch (ObjectDisposedException)
        {
            throw Errors.Stopped();
        }
    }
}
