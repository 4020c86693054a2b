using System.Diagnostics.Metrics;
using Wire.Tests.Harness;
using Wire.Tests.Platform;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Diagnostics;

/// <summary>The meter sums over the process, so no other node may run meanwhile.</summary>
[Collection(nameof(ProcessWideTests))]
public class MetricsTests : NodeTest
{
    [NodeFact]
    public async Task Counters_follow_the_traffic_and_keep_it_after_the_nodes_stop()
    {
        using var meter = new Readings();
        TestNode alice = Start(options => options.MaxUdpMessageSize = 500), bob = Start(options => options.MaxMessageSize = 1_000);
        alice.Tap.Filter = datagram => [datagram, datagram];
        await alice.DeliverAsync(bob, Numbered(10, 96));
        await alice.To(bob).OpenSocketAsync();
        await alice.DeliverAsync(bob, Numbered(3, 996));
        await alice.To(bob).SendAsync(Make(1, 1_001));
        await alice.Undelivered.WaitForAsync(1);

        await Task.WhenAll(alice.Node.DisposeAsync().AsTask(), bob.Node.DisposeAsync().AsTask());

        (meter["wire.messages.received", "udp"], meter["wire.messages.received", "tcp"], meter["wire.messages.sent"])
            .Should().Be((10, 3, 13));
        (meter["wire.io.sent", "tcp"], meter["wire.io.received", "tcp"], meter["wire.messages.undelivered"]).Should().Be((3_000, 3_000, 1));
        meter["wire.packets.dropped", "replayed"].Should().BePositive();
        meter["wire.round_trip.duration"].Should().BePositive();
    }

    [NodeFact]
    public async Task Gauges_show_sockets_queues_and_peers_while_the_nodes_run()
    {
        using var meter = new Readings();
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxOpenSockets = 1);
        (TestNode carol, TestNode silent) = (Start(), Start());
        silent.Tap.Cut();
        await alice.To(bob).OpenSocketAsync();
        await alice.To(carol).OpenSocketAsync();
        TestNode stuck = Start(UdpOnly);
        await stuck.To(silent).SendAsync(Make(1, 96));

        (meter["wire.socket.count"], meter["wire.socket.evictions"], meter["wire.queue.usage"]).Should().Be((2, 1, 100));
        (meter["wire.peer.count", "alive"], meter["wire.peer.count", "unknown"]).Should().Be((4, 1));

        await Task.WhenAll(new[] { alice, bob, carol, stuck }.Select(node => node.Node.DisposeAsync().AsTask()));
        (meter["wire.socket.count"], meter["wire.queue.usage"], meter["wire.peer.count"]).Should().Be((0, 0, 0));
    }

    private sealed record Reading(string Name, string? Tag, double Value);

    /// <summary>How far each instrument has moved since this was made, in all or for one value of its tag.</summary>
    private sealed class Readings : IDisposable
    {
        private readonly MeterListener _listener = new();
        private readonly Recording<Reading> _recorded = new();
        private readonly List<Reading> _observed = [];
        private readonly Reading[] _before;

        public Readings()
        {
            _listener.InstrumentPublished = (instrument, listener) =>
            {
                if (instrument.Meter.Name == "Wire")
                {
                    listener.EnableMeasurementEvents(instrument);
                }
            };
            _listener.SetMeasurementEventCallback<int>(
                (instrument, value, tags, _) => _observed.Add(new(instrument.Name, TagOf(tags), value)));
            _listener.SetMeasurementEventCallback<long>(
                (instrument, value, tags, _) => _observed.Add(new(instrument.Name, TagOf(tags), value)));
            _listener.SetMeasurementEventCallback<double>(
                (instrument, value, tags, _) => _recorded.Add(new(instrument.Name, TagOf(tags), value)));
            _listener.Start();
            _before = Read();
        }

        public double this[string name, string? tag = null]
        {
            get
            {
                double Sum(Reading[] all) => all.Where(one => one.Name == name && (tag is null || one.Tag == tag)).Sum(one => one.Value);
                return Sum(Read()) - Sum(_before);
            }
        }

        public void Dispose() => _listener.Dispose();

        private static string? TagOf(ReadOnlySpan<KeyValuePair<string, object?>> tags) => tags.IsEmpty ? null : (string)tags[0].Value;

        private Reading[] Read()
        {
            _observed.Clear();
            _listener.RecordObservableInstruments();
            return [.. _observed, .. _recorded.All];
        }
    }
}
