using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Sockets;
using Wire.Streams;
using Wire.Streams.Channels;

namespace Wire.Associations;

/// <summary>What one peer's associations all send from and deliver to.</summary>
/// <param name="Outbox">Has the messages to send.</param>
/// <param name="Sink">Takes those that arrive.</param>
/// <param name="Host">Takes the streams, and the messages to services.</param>
/// <param name="Counters">Counts them all.</param>
/// <param name="Task">Runs the association, and is woken when there is something to do.</param>
internal readonly record struct MessageEnds(
    Outbox Outbox, IMessageSink Sink, IChannelHost Host, TrafficCounters Counters, LoopTask Task);

/// <summary>Builds an association from a handshake's result: its streams, its UDP carrier and its paths.</summary>
internal sealed class AssociationFactory(
    NodeContext context, LocalIdentity identity, IOwnAddresses own, ReceiveBudget budget, DatagramManager socket)
{
    public Association Create(
        HandshakeResult handshake, in MessageEnds ends, IPathCandidates candidates, IAssociationOwner owner, long now)
    {
        NodeInfo remote = handshake.Remote;
        var association = new Association(context.Settings, handshake, owner, ends.Task, now)
        {
            Outgoing = new OutgoingStreams(ends.Outbox, ends.Counters, remote.MaxMessageSize)
            {
                IsHeld = !handshake.IsInitiator,
            },
            Incoming = CreateIncoming(ends),
            Greetings = new Greetings(
                context.Platform, identity.Address, owner.Address.Id, handshake.Id, handshake.Secrets)
            {
                PeerKeyLifetimeLog2 = remote.KeyLifetimeLog2,
            },
        };

        var datagrams = new DatagramCarrier(
            context, socket, StartOf(handshake, now), association, ends.Counters, ends.Task);
        var paths = new PathValidator(context, datagrams, candidates, own, handshake, now);
        association.Attach(datagrams, paths, ends.Counters);
        return association;
    }

    public Loopback CreateLoopback(MessageEnds ends)
    {
        Settings settings = context.Settings;
        IncomingStreams incoming = CreateIncoming(ends);
        int slots = ChannelLimits.FirstSlotsFor(settings.MaxStreams);
        return new Loopback(
            context.Buffers,
            new OutgoingStreams(ends.Outbox, ends.Counters, settings.MaxMessageSize),
            incoming,
            () => CreateChannels(ends, incoming, settings.MaxMessageSize, slots));
    }

    public ChannelSet CreateChannels(
        in MessageEnds ends, IncomingStreams incoming, int peerMaxMessageSize, int peerSlots)
    {
        var table = new ChannelTable
        {
            Context = context,
            Outbox = ends.Outbox,
            Host = ends.Host,
            Counters = ends.Counters,
        };
        return new ChannelSet(table, incoming.Share, peerMaxMessageSize, peerSlots);
    }

    private IncomingStreams CreateIncoming(in MessageEnds ends) =>
        new(context, new BudgetShare(budget, ends.Task), ends.Sink, ends.Counters);

    private DatagramStart StartOf(HandshakeResult handshake, long now)
    {
        bool isProvenForUdp = handshake is { IsPathProven: true, Path: { Tunnel: null, IsUsable: true } };
        NetworkPath? path = isProvenForUdp ? handshake.Path : null;

        // A handshake that came by UDP leaves at most a challenge to be answered. One in a tunnel found UDP quiet.
        long pathDueBy = handshake.Path.Tunnel is null ? now + context.Settings.PollInterval : Time.LongAgo;
        return new DatagramStart(
            handshake.Id, handshake.Secrets, handshake.Remote.KeyLifetimeLog2, path, pathDueBy, handshake.RoundTrip)
        {
            HasTraversal = handshake.Remote.Has(Features.Traversal),
        };
    }
}
