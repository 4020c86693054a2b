using Wire.Benchmarks.Emulation;

namespace Wire.Benchmarks.RealLinks;

/// <summary>For tuning: one workload on any link, second by second, with no targets.</summary>
internal sealed class Watch
{
    public const string Usage = $"""
        Wire.Benchmarks watch '{LinkProfile.Syntax}' [OPTION...]
          --seconds N          How long it runs. Default 10.
          --udp                Wire on UDP alone.
          --queue MIB          MaxQueuedBytes.
          --buffer BYTES       DatagramBufferSize.
          --size BYTES         The size of a bulk message. Default 262144.
          --flows N            Wire senders. Default 1. With 0, only what --beside names runs.
          --peers N            Receivers for each sender. Default 1.
          --stagger SECONDS    The time from one flow's start to the next one's. Default 0.
          --beside cubic|bbr   One more flow, of TLS.
          --no-requests        Bulk alone. Otherwise the first flow also makes requests.
        """;

    private const int MaxFlowsShown = 6;

    private readonly LinkProfile _profile;
    private readonly Lap _lap;
    private readonly List<(Transport Transport, int Peers)> _senders = [];

    public Watch(CommandLine words)
    {
        var options = new WireOptions();
        options.MaxOpenSockets = words.TakeFlag("--udp") ? 0 : options.MaxOpenSockets;
        options.MaxQueuedBytes = words.TakeNumber("--queue", 1, 1_024) << 20 ?? options.MaxQueuedBytes;
        options.DatagramBufferSize = words.TakeNumber("--buffer", 0, 1 << 30) ?? options.DatagramBufferSize;
        _lap = new Lap(words.TakeNumber("--seconds", 1, 3_600) ?? 10)
        {
            MessageSize = words.TakeNumber("--size", sizeof(long), options.MaxMessageSize) ?? Flow.BulkSize,
            Stagger = words.TakeNumber("--stagger", 0, 3_600) ?? 0,
            WithRequests = !words.TakeFlag("--no-requests"),
        };
        int flows = words.TakeNumber("--flows", 0, 64) ?? 1, peers = words.TakeNumber("--peers", 1, 256) ?? 1;
        _senders.AddRange(Enumerable.Repeat((WireFlow.Transport("Wire", options), peers), flows));
        if (words.TakeOption("--beside") is { } name)
        {
            Transport? tls = Array.Find([TlsFlow.Cubic, TlsFlow.Bbr], known => LinkNamespace.NameOf(known.Tcp) == name);
            _senders.Add((tls ?? throw new ArgumentException("--beside takes cubic or bbr."), 1));
        }

        _profile = LinkProfile.Parse(string.Join(' ', words.Rest));
        if (_senders.Count == 0)
        {
            throw new ArgumentException("--flows 0 needs --beside.");
        }
    }

    public async Task<int> RunAsync()
    {
        foreach (Transport transport in _senders.Select(sender => sender.Transport).Distinct())
        {
            if (!LinkNamespace.Has(transport.Tcp))
            {
                Console.WriteLine($"Skipped: this kernel cannot run {transport.Name}.");
                return 1;
            }

            await LinkRace.WarmUpAsync(transport);
        }

        Console.WriteLine($"""
            {_profile}
                          request, ms    the link's packets                       Wire
            second  Mbit/s median   most     sent  full policed  lost queue ms  UDP %  lost window KB RTT ms  each flow
            """);
        await using EmulatedLink link = await EmulatedLink.StartAsync(_profile);
        Flow[] flows = [.. _senders.SelectMany(sender => sender.Transport.OpenOn(link, sender.Peers))];
        Recording recording = await _lap.RunAsync(link, flows, sofar => Print($"{sofar.Seconds}", sofar.After(sofar.Seconds - 1)));
        Console.WriteLine();
        Print("all", recording.After(0));
        Print($"{(_lap.Seconds / 2) + 1}-{_lap.Seconds}", recording.After(_lap.Seconds / 2));
        Console.WriteLine($"Accuracy: {recording.After(0).Link.Accuracy}.");
        return 0;
    }

    private static void Print(string label, Interval interval)
    {
        double? Request(double share) => interval.RequestMs.Length > 0 ? interval.RequestMs.Percentile(share) : null;
        LinkCounters link = interval.Link;
        PeerStatistics? peer = interval.FirstPeer;
        string shares = interval.Megabits.Length switch
        {
            1 => "",
            <= MaxFlowsShown => $"{string.Concat(interval.Megabits.Select(rate => $"{rate,6:0.0}"))}, Jain {interval.JainIndex:0.00}",
            _ => $"  {interval.Megabits.Min():0.00} to {interval.Megabits.Max():0.00}, Jain {interval.JainIndex:0.00}",
        };
        Console.WriteLine(
            $"{label,6}{interval.TotalMegabits,8:0.0}{Request(0.5),7:0.0}{Request(1),7:0}" +
            $"{link.Offered,9}{link.Overflowed,6}{link.Policed,8}{link.Lost,6}{link.MeanQueueMs,9:0.0}" +
            $"{interval.UdpPercent,7:0}{interval.DeclaredLost,6}{peer?.CongestionWindow / 1_000,10}" +
            $"{peer?.RoundTrip?.TotalMilliseconds,7:0}{shares}");
    }
}
