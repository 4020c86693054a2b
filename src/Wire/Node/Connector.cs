using System.Net.Sockets;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Peers;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Node;

/// <summary>The steps of one connect, off the loop: resolve, discover, associate.</summary>
/// <param name="context">This node's.</param>
/// <param name="peers">Its peers.</param>
/// <param name="own">Its addresses.</param>
/// <param name="local">What it is bound to.</param>
internal sealed class Connector(NodeContext context, PeerTable peers, OwnAddresses own, Endpoint local)
{
    private readonly NodeAddress _self = own.Current.Address;
    private Endpoint[] _records = [];

    /// <summary>An answer says more about what is wrong than a silence does.</summary>
    public static WireException MoreTelling(WireException? earlier, WireException later) =>
        earlier is null or { Error: WireError.PeerSilent } ? later : earlier;

    /// <summary>A name with one address of each IP version is taken for one host.</summary>
    public static bool IsDualStackHost(Endpoint[] records) =>
        records is [Endpoint first, Endpoint second] && first.IsIPv4 != second.IsIPv4;

    public Task<WireNodeHandle> ConnectAsync(DialTarget target, CancellationToken cancellationToken) => target switch
    {
        { Place: null } => SeekAsync(target.Id!.Value, target.Ticket, cancellationToken),
        { Id: { } id, Place: { Address: { } address } place } =>
            AssociateAsync(new NodeAddress(id, Endpoint.From(address, place.Port!.Value)), place, cancellationToken),
        _ => FindAsync(target.Place, target.Id, cancellationToken),
    };

    /// <summary>Reaches a peer wherever it is known to be, through relays, and by what its ticket says.</summary>
    private async Task<WireNodeHandle> SeekAsync(NodeId id, Ticket? ticket, CancellationToken cancellationToken)
    {
        Peer peer = PeerOf(id);
        if (peer.IsSelf)
        {
            return PeerListener.HandleOf(peer);
        }

        if (ticket is not null)
        {
            Candidate[] usable = Array.FindAll(ticket.Candidates, candidate => own.MayDial(candidate.Endpoint));
            peer.Paths.Hints.AddTicket(usable, [.. RelaysOf(ticket)]);
        }

        if (!peer.Paths.HasLead && !own.HasSeeds && !Array.Exists(peers.Snapshot(), other => other.OffersToRelay))
        {
            throw ticket is null ? Errors.NowhereToLook(id) : Errors.UselessTicket(id);
        }

        if (peer.Association is null)
        {
            peer.Paths.Hints.NeedsRelay = true;
        }

        SourceRoute before = peer.Route;
        try
        {
            return await AwaitAsync(peer, discovered: null, cancellationToken).ConfigureAwait(false);
        }
        finally
        {
            if (ticket is not null && peer.Route == before && IsReachedDirectly(peer))
            {
                // The peer is where it was, so no handshake will come to drop the ticket's endpoints.
                peer.Paths.Hints.OnProven();
            }
        }
    }

    /// <summary>A ticket is a peer's word, so its relays get hints and no addresses.</summary>
    private IEnumerable<PeerLink> RelaysOf(Ticket ticket)
    {
        IEnumerable<NodeAddress> usable =
            ticket.Relays.Where(relay => relay.Id != _self.Id && relay.Id != ticket.Id && own.MayDial(relay.Target));
        foreach (IGrouping<NodeId, NodeAddress> same in usable.GroupBy(relay => relay.Id))
        {
            Peer relay = PeerOf(same.Key);
            if (!IsReachedDirectly(relay))
            {
                relay.Paths.Hints.AddTicket([.. same.Select(at => new Candidate(at.Target, IsMapped: false))], []);
            }

            yield return relay.Link;
        }
    }

    private static bool IsReachedDirectly(Peer peer) => peer.Route.IsDirect && peer.Paths.Trusted is not [];

    private Peer PeerOf(NodeId id) => peers.GetOrAdd(new NodeAddress(id, default(Endpoint)), isTrusted: false);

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

        bool isOneHost = _records is [_] || IsDualStackHost(_records);
        return isOneHost || id == _self.Id ? new NodeAddress(id, _records[0]) : null;
    }

    /// <summary>The endpoints that this node can dial. There is at least one.</summary>
    public async Task<Endpoint[]> ResolveAsync(HostAndPort place, CancellationToken cancellationToken)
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

                    if (found.Id != _self.Id)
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
            ? await AssociateAsync(_self, place, cancellationToken).ConfigureAwait(false)
            : throw error!;
    }

    private async Task<WireNodeHandle> AssociateAsync(
        NodeAddress address, HostAndPort place, CancellationToken cancellationToken, FoundNode? discovered = null)
    {
        Peer peer;
        try
        {
            peer = peers.GetOrAdd(address, isTrusted: true);
        }
        catch (ObjectDisposedException)
        {
            throw Errors.Stopped();
        }

        if (!peer.IsSelf && place.Address is null)
        {
            peer.SetName(new PeerName(context, peer.Paths, peer, local, place, _records));
            if (IsDualStackHost(_records))
            {
                peer.Paths.Resolved = _records;
            }
        }

        return peer.IsSelf
            ? PeerListener.HandleOf(peer)
            : await AwaitAsync(peer, discovered, cancellationToken).ConfigureAwait(false);
    }

    private static async Task<WireNodeHandle> AwaitAsync(
        Peer peer, FoundNode? discovered, CancellationToken cancellationToken)
    {
        try
        {
            await peer.Calls.AddConnect(discovered, cancellationToken).ConfigureAwait(false);
            return PeerListener.HandleOf(peer);
        }
        catch (ObjectDisposedException)
        {
            throw Errors.Stopped();
        }
    }
}
