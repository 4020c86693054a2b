using System.Diagnostics.Metrics;
using System.Text.Json;
using Wire.Diagnostics;
using Wire.Peers;
using Tag = System.Collections.Generic.KeyValuePair<string, object?>;

namespace Wire.Node;

/// <summary>
/// The meter "Wire", summed over the process. All but the histograms are observed from counters that the nodes keep
/// anyway, so the hot path pays nothing for them.
/// </summary>
internal static class WireMetrics
{
    private static readonly Lock Gate = new();
    private static readonly HashSet<LocalNode> Nodes = [];
    private static readonly List<Total> Totals = [];
    private static readonly Meter Meter = Histograms.Meter;

    static WireMetrics()
    {
        ByCarrier("wire.messages.sent", "{message}", "Reliable messages acknowledged.", counts => counts.MessagesSent);
        ByCarrier("wire.messages.received", "{message}", "Reliable messages received whole.",
            counts => counts.MessagesReceived);
        ByCarrier("wire.io.sent", "By", "Message bytes sent, with repeats.", counts => counts.BytesSent);
        ByCarrier("wire.io.received", "By", "Message bytes received, with repeats.", counts => counts.BytesReceived);
        Count("wire.retransmissions", "{chunk}", "Chunks sent again.",
            [new(counters => counters.Traffic.Retransmissions)]);
        Count("wire.messages.undelivered", "{message}", "Messages handed back.",
            [new(counters => counters.HandedBack)]);
        Count("wire.socket.evictions", "{eviction}", "Sockets closed to make room.",
            [new(counters => counters.Evictions)]);
        Count("wire.packets.send_errors", "{packet}", "Datagrams that could not be sent.",
            [new(counters => counters.SendErrors())]);
        Count("wire.packets.dropped", "{packet}", "Packets dropped on arrival.",
            [.. Enum.GetValues<DropReason>().Select(reason =>
                new Total(counters => counters.Dropped(reason), TagOf("wire.drop.reason", reason)))]);
        ByRelayOutcome("wire.relay.packets", "{packet}", "Packets that peers asked this node to forward.",
            counts => counts.Packets);
        ByRelayOutcome("wire.relay.io", "By", "Bytes that peers asked this node to forward.", counts => counts.Bytes);

        Meter.CreateObservableUpDownCounter(
            "wire.socket.count",
            () => Running().Sum(node => node.Sockets.Cap.Used),
            "{socket}",
            "TCP sockets under the cap.");
        Meter.CreateObservableUpDownCounter(
            "wire.queue.usage", () => Peers().Sum(peer => peer.Outbox.QueuedBytes), "By", "Bytes in send queues.");
        Meter.CreateObservableUpDownCounter("wire.peer.count", CountPeers, "{peer}", "Peers that have a handle.");
    }

    public static void Add(LocalNode node)
    {
        lock (Gate)
        {
            Nodes.Add(node);
        }
    }

    /// <summary>A stopped node's counts stay in the totals, which must never fall.</summary>
    public static void Remove(LocalNode node)
    {
        lock (Gate)
        {
            if (Nodes.Remove(node))
            {
                Totals.ForEach(total => total.Retired += total.Read(node.Context.Counters));
            }
        }
    }

    private static Tag TagOf<T>(string name, T value)
        where T : struct, Enum => new(name, JsonNamingPolicy.SnakeCaseLower.ConvertName(value.ToString()));

    private static void ByCarrier(string name, string unit, string description, Func<CarrierStatistics, long> read) =>
        Count(name, unit, description,
            [.. Enum.GetValues<Carrier>().Select(carrier =>
                new Total(counters => read(counters.Traffic[carrier]), TagOf("network.transport", carrier)))]);

    private static void ByRelayOutcome(
        string name, string unit, string description, Func<(long Packets, long Bytes), long> read) =>
        Count(name, unit, description,
            [.. Enum.GetValues<RelayOutcome>().Select(outcome =>
                new Total(counters => read(counters.Relayed(outcome)), TagOf("wire.relay.outcome", outcome)))]);

    private static void Count(string name, string unit, string description, Total[] series)
    {
        Totals.AddRange(series);
        Meter.CreateObservableCounter(name, Observe, unit, description);

        IEnumerable<Measurement<long>> Observe()
        {
            lock (Gate)
            {
                return Array.ConvertAll(series, total => new Measurement<long>(
                    total.Retired + Nodes.Sum(node => total.Read(node.Context.Counters)), total.Tags));
            }
        }
    }

    private static LocalNode[] Running()
    {
        lock (Gate)
        {
            return [.. Nodes];
        }
    }

    private static IEnumerable<Peer> Peers() => Running().SelectMany(node => node.RemotePeers);

    private static IEnumerable<Measurement<int>> CountPeers()
    {
        ILookup<Liveness, Peer> peers = Peers().ToLookup(peer => peer.Liveness);
        return Enum.GetValues<Liveness>()
            .Select(liveness => new Measurement<int>(peers[liveness].Count(), TagOf("wire.peer.liveness", liveness)));
    }

    private sealed record Total(Func<NodeCounters, long> Read, params Tag[] Tags)
    {
        public long Retired { get; set; }
    }
}
