using System.Diagnostics.Metrics;
using System.Text.Json;
using Wire.Peers;
using Wire.Platform;
using Tag = System.Collections.Generic.KeyValuePair<string, object?>;

namespace Wire.Diagnostics;

/// <summary>
/// The meter "Wire", summed over the process. All but the histograms are observed from counters that the nodes keep
/// anyway, so the hot path pays nothing for them.
/// </summary>
internal static class WireMetrics
{
    private static readonly Lock Gate = new();
    private static readonly HashSet<LocalNode> Nodes = [];
    private static readonly List<Total> Totals = [];
    private static readonly Meter Meter = new("Wire");

    private static readonly Histogram<double> RoundTrips = Seconds("wire.round_trip.duration", "Round trips over UDP.");
    private static readonly Histogram<double> LoopLag = Seconds("wire.loop.lag", "How late a loop woke for a deadline.");

    static WireMetrics()
    {
        ByCarrier("wire.messages.sent", "{message}", "Reliable messages acknowledged.", counts => counts.MessagesSent);
        ByCarrier("wire.messages.received", "{message}", "Reliable messages received whole.", counts => counts.MessagesReceived);
        ByCarrier("wire.io.sent", "By", "Message bytes sent, with repeats.", counts => counts.BytesSent);
        ByCarrier("wire.io.received", "By", "Message bytes received, with repeats.", counts => counts.BytesReceived);
        Count("wire.retransmissions", "{chunk}", "Chunks sent again.", [new(counters => counters.Traffic.Retransmissions)]);
        Count("wire.messages.undelivered", "{message}", "Messages handed back.", [new(counters => counters.HandedBack)]);
        Count("wire.socket.evictions", "{eviction}", "Sockets closed to make room.", [new(counters => counters.Evictions)]);
        Count("wire.packets.send_errors", "{packet}", "Datagrams that could not be sent.", [new(counters => counters.SendErrors())]);
        Count("wire.packets.dropped", "{packet}", "Packets dropped on arrival.",
            [.. Enum.GetValues<DropReason>().Select(reason => new Total(counters => counters.Dropped(reason), TagOf("wire.drop.reason", reason)))]);

        Meter.CreateObservableUpDownCounter("wire.socket.count", () => Running().Sum(node => node.Sockets.Cap.Used), "{socket}", "TCP sockets under the cap.");
        Meter.CreateObservableUpDownCounter("wire.queue.usage", () => Peers().Sum(peer => peer.Outbox.QueuedBytes), "By", "Bytes in send queues.");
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
                Totals.ForEach(total => total.Retired += total.Read(node.Counters));
            }
        }
    }

    public static void RecordRoundTrip(long microseconds) => Record(RoundTrips, microseconds);

    public static void RecordLoopLag(long microseconds) => Record(LoopLag, microseconds);

    private static void Record(Histogram<double> histogram, long microseconds)
    {
        try
        {
            if (microseconds > 0 && histogram.Enabled)
            {
                histogram.Record((double)microseconds / Time.Second);
            }
        }
        catch (Exception)
        {
            // A listener runs here, on the loop. It belongs to the process, so there is no node's log to tell.
        }
    }

    private static Histogram<double> Seconds(string name, string description) =>
#if NET9_0_OR_GREATER
        Meter.CreateHistogram(name, "s", description, advice: new InstrumentAdvice<double> { HistogramBucketBoundaries = [0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3] });
#else
        Meter.CreateHistogram<double>(name, "s", description);
#endif

    private static Tag TagOf<T>(string name, T value)
        where T : struct, Enum => new(name, JsonNamingPolicy.SnakeCaseLower.ConvertName(value.ToString()));

    private static void ByCarrier(string name, string unit, string description, Func<CarrierStatistics, long> read) =>
        Count(name, unit, description,
            [.. Enum.GetValues<Carrier>().Select(carrier => new Total(counters => read(counters.Traffic[carrier]), TagOf("network.transport", carrier)))]);

    private static void Count(string name, string unit, string description, Total[] series)
    {
        Totals.AddRange(series);
        Meter.CreateObservableCounter(name, Observe, unit, description);

        IEnumerable<Measurement<long>> Observe()
        {
            lock (Gate)
            {
                return Array.ConvertAll(series, total => new Measurement<long>(total.Retired + Nodes.Sum(node => total.Read(node.Counters)), total.Tags));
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

    private static IEnumerable<Peer> Peers() => Running().SelectMany(node => node.Peers.Snapshot()).Where(peer => peer.IsRemoteNode);

    private static IEnumerable<Measurement<int>> CountPeers()
    {
        ILookup<Liveness, Peer> peers = Peers().ToLookup(peer => peer.Liveness);
        return Enum.GetValues<Liveness>().Select(liveness => new Measurement<int>(peers[liveness].Count(), TagOf("wire.peer.liveness", liveness)));
    }

    private sealed record Total(Func<NodeCounters, long> Read, params Tag[] Tags)
    {
        public long Retired { get; set; }
    }
}
