using System.Collections.Concurrent;
using Wire.Benchmarks.Emulation;

namespace Wire.Benchmarks.RealLinks;

/// <summary>What a lap has seen so far.</summary>
internal sealed class Recording
{
    private readonly List<Reading> _readings = [];
    private readonly ConcurrentQueue<(TimeSpan Start, TimeSpan End)> _requests = [];

    public int Seconds => _readings.Count - 1;

    public void Read(TimeSpan time, Flow[] flows, LinkCounters link) =>
        _readings.Add(new Reading(time, [.. flows.Select(flow => flow.ReceivedBytes)], [.. flows.Select(flow => flow.Statistics)], link));

    public void AddRequest(TimeSpan start, TimeSpan end) => _requests.Enqueue((start, end));

    /// <summary>What happened from the end of that second until now.</summary>
    public Interval After(int second)
    {
        Reading first = _readings[second], last = _readings[^1];
        double seconds = (last.Time - first.Time).TotalSeconds;
        long Growth(Func<PeerStatistics, long> count) => last.Sum(count) - first.Sum(count);
        long byUdp = Growth(peer => peer.Udp.BytesSent), byTcp = Growth(peer => peer.Tcp.BytesSent);
        return new Interval(
            [.. last.ReceivedBytes.Zip(first.ReceivedBytes, (now, before) => (now - before) * 8 / 1e6 / seconds)],
            [.. _requests.Where(request => request.End > first.Time).Select(request => (request.End - request.Start).TotalMilliseconds)],
            last.Link.Since(first.Link),
            byUdp + byTcp > 0 ? 100.0 * byUdp / (byUdp + byTcp) : null,
            Growth(peer => peer.PacketsLost),
            last.Peers[0]);
    }

    private sealed record Reading(TimeSpan Time, long[] ReceivedBytes, PeerStatistics?[] Peers, LinkCounters Link)
    {
        public long Sum(Func<PeerStatistics, long> count) => Peers.OfType<PeerStatistics>().Sum(count);
    }
}

/// <summary>A part of a lap: each flow's Mbit/s, the requests' times, and what the link and Wire's senders counted.</summary>
internal sealed record Interval(
    double[] Megabits, double[] RequestMs, LinkCounters Link, double? UdpPercent, long DeclaredLost, PeerStatistics? FirstPeer)
{
    public double TotalMegabits => Megabits.Sum();

    /// <summary>1 for equal shares, and 1/n when one of n flows takes all.</summary>
    public double JainIndex =>
        TotalMegabits > 0 ? TotalMegabits * TotalMegabits / (Megabits.Length * Megabits.Sum(rate => rate * rate)) : 0;
}
