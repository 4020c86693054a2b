using System.Diagnostics.Metrics;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Wire;

namespace Relay;

/// <summary>Logs the relay's totals at an interval, and once more when it stops. They come from Wire's metrics.</summary>
internal sealed partial class Reporter(WireNode node, TimeSpan interval, ILogger<Reporter> log) : BackgroundService
{
    private const string Packets = "wire.relay.packets";
    private const string Bytes = "wire.relay.io";

    public override async Task StopAsync(CancellationToken cancellationToken)
    {
        await base.StopAsync(cancellationToken);
        Report();
    }

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        using var timer = new PeriodicTimer(interval);
        while (await timer.WaitForNextTickAsync(stoppingToken))
        {
            Report();
        }
    }

    /// <summary>Each instrument has one tag, which says what became of the packet.</summary>
    private static Dictionary<(string Instrument, object? Outcome), long> ReadTotals()
    {
        Dictionary<(string, object?), long> totals = [];
        using var listener = new MeterListener();
        listener.InstrumentPublished = (instrument, _) =>
        {
            if (instrument is { Meter.Name: "Wire", Name: Packets or Bytes })
            {
                listener.EnableMeasurementEvents(instrument);
            }
        };
        listener.SetMeasurementEventCallback<long>((instrument, total, tags, _) => totals[(instrument.Name, tags[0].Value)] = total);
        listener.Start();
        listener.RecordObservableInstruments();
        return totals;
    }

    private void Report()
    {
        Dictionary<(string, object?), long> totals = ReadTotals();
        int peers = node.GetPeers().Count(peer => peer.Route.IsDirect);
        LogTotals(
            peers,
            node.OpenSockets,
            packets: totals[(Packets, "forwarded")],
            bytes: totals[(Bytes, "forwarded")],
            overPeerRate: totals[(Packets, "peer_rate_limit")],
            overRate: totals[(Packets, "total_rate_limit")],
            notAllowed: totals[(Packets, "not_allowed")],
            noTarget: totals[(Packets, "unknown_target")] + totals[(Packets, "target_unavailable")]);
    }

    [LoggerMessage(1, LogLevel.Information,
        "{Peers} peers, {Sockets} TCP sockets. Forwarded {Packets} packets, {Bytes} bytes. Dropped {OverPeerRate} over --peer-rate, " +
        "{OverRate} over --rate, {NotAllowed} not allowed, {NoTarget} for an absent or busy target.")]
    private partial void LogTotals(
        int peers, int sockets, long packets, long bytes, long overPeerRate, long overRate, long notAllowed, long noTarget);
}
