using Wire.Protocol;
using Wire.Testing.Platform;

namespace Wire.Testing.Tests.Randomized;

/// <summary>One seed: a workload under faults, then a healed network on which everything must settle and nothing be left.</summary>
internal sealed class RandomizedRun
{
    // Room for two idle timeouts: a lost farewell costs one more handshake.
    private static readonly TimeSpan TimeToSettle = TimeSpan.FromSeconds(150);

    private readonly Simulation _simulation;
    private readonly Verdict _verdict;
    private readonly Ledger _ledger;
    private readonly Calls _calls;
    private readonly Reachability _reachability;
    private readonly Cluster _cluster;
    private readonly Weather _weather;
    private readonly Workload _workload;

    private RandomizedRun(Simulation simulation)
    {
        List<Member> members = [];
        _simulation = simulation;
        _verdict = new Verdict(simulation);
        _reachability = new Reachability(simulation);
        var history = new History(simulation, _verdict, _reachability, members);
        _ledger = new Ledger(simulation, _verdict, history);
        _calls = new Calls(simulation, _verdict);
        _cluster = new Cluster(simulation, _verdict, _ledger, history, _calls, members);
        _weather = new Weather(simulation, _cluster, _reachability, history);
        _workload = new Workload(simulation, _verdict, _cluster, _ledger, history, _calls);
    }

    /// <summary>Returns how often each situation was reached.</summary>
    public static async Task<IReadOnlyDictionary<string, long>> RunAsync(int seed, TextWriter trace = null)
    {
        // Some clocks pass 2^31 or 2^32 milliseconds during the run.
        var uptime = (seed % 4) switch
        {
            1 => TimeSpan.FromMilliseconds((1L << 31) - 10_000),
            2 => TimeSpan.FromMilliseconds((1L << 32) - 10_000),
            _ => TimeSpan.Zero,
        };
        RandomizedRun run = null;
        var options = new SimulationOptions { Seed = seed, Trace = trace, Uptime = uptime };
        await Simulation.RunAsync(options, sim => (run = new(sim)).RunAsync());
        return run._verdict.Reached;
    }

    private async Task RunAsync()
    {
        _simulation.AllowUnhandled<PlannedException>();
        _cluster.Start();
        _weather.Begin();
        var until = _calls.Until = _simulation.Random.Seconds(10, 40);
        await Task.WhenAll(_verdict.Watch(_weather.RunAsync(until)), _verdict.Watch(_workload.RunAsync(until)));

        await SettleAsync("Settles", () => _calls.Unfinished.Concat(_ledger.Outstanding.Select(letter => letter.ToString())));
        await SettleAsync("Seeds come back", () => _cluster.Members.SelectMany(MissingSeeds));
        await EveryPairTalksAsync();
        _cluster.ForgetKeepAlives();
        await SettleAsync("Nothing is left while idle", () => _cluster.Members.SelectMany(member => IdleLeftovers(member.Current)));
        await CrossedConnectsLeaveOneSocketAsync();

        await Task.WhenAll(_cluster.Members.Select(member => _cluster.StopAsync(member.Current, crash: false)));
        await SettleAsync(
            "Nothing is left after disposal",
            () => _cluster.Members.SelectMany(member => member.Lives).SelectMany(FinalLeftovers));
        _ledger.Close();
        foreach (var fault in Enum.GetValues<Fault>())
        {
            _verdict.Reach($"fault {fault}", _simulation.Count(fault));
        }

        // A verdict is posted, and must not be overtaken by the end of the test.
        await _simulation.Seconds(1);
    }

    private async Task SettleAsync(string check, Func<IEnumerable<string>> leftovers)
    {
        var deadline = _simulation.Elapsed + TimeToSettle;
        while (leftovers().Any())
        {
            if (_simulation.Elapsed > deadline)
            {
                _verdict.Fail(check, string.Join("; ", leftovers().Take(4)));
            }

            await _simulation.Seconds(1);
        }
    }

    private IEnumerable<string> MissingSeeds(Member member) => member.Seeds
        .Where(seed => seed != member && _reachability.AllowsLeg(member, seed))
        .Where(seed => !member.Current.HandleOf(seed).Route.IsDirect || !seed.Current.IsAssociatedWith(member))
        .Select(seed => $"{member.Current} is not connected directly to {seed}");

    // The first try may be what finds out about a restart.
    private async Task EveryPairTalksAsync()
    {
        foreach (var from in _cluster.Members.Select(member => member.Current))
        {
            await Task.WhenAll(_cluster.Members.Where(to => to != from.Member).Select(async to =>
            {
                if (await IsReachableAsync(from, to)
                    && !await _workload.ProbeAsync(from, to, size: 100)
                    && !await _workload.ProbeAsync(from, to, size: 100))
                {
                    _verdict.Fail("Settles", $"{from} cannot reach {to} on a healed network");
                }
            }));
        }
    }

    /// <summary>Two nodes that share no relay need a ticket. One in an office may have no way out at all.</summary>
    private async Task<bool> IsReachableAsync(Life from, Member to)
    {
        if (!_cluster.HasNats || _reachability.HasPath(from.Member, to))
        {
            return true;
        }

        if (!to.Seeds.Any(relay => _reachability.AllowsLeg(to, relay) && _reachability.AllowsLeg(from.Member, relay)))
        {
            return false;
        }

        _simulation.Log($"{from} needs a ticket for {to}");
        _verdict.Reach("needed a ticket");
        await Workload.Succeeds(from.Node.ConnectAsync(to.Current.Node.Ticket));
        return true;
    }

    // Retries would hide a tie-break that fails, so this counts the connects.
    private async Task CrossedConnectsLeaveOneSocketAsync()
    {
        var able = _cluster.Members.Where(member => member.Options.MaxOpenSockets > 0).Select(member => member.Current);
        if (_cluster.HasNats || able.Take(2).ToArray() is not [var first, var second])
        {
            return;
        }

        WireNodeHandle[] handles = [first.HandleOf(second.Member), second.HandleOf(first.Member)];
        SimulatedPlatform[] processes = [_simulation.ProcessOf(first.Node), _simulation.ProcessOf(second.Node)];
        await Task.WhenAll(handles.Select(handle => handle.PingAsync()));
        long before = processes.Sum(process => process.Connects);
        await Task.WhenAll(handles.Select(handle => handle.OpenSocketAsync()));

        // Longer than any link's delay, for a reset to show, and shorter than any socket's idle time.
        await _simulation.Seconds(0.2);
        long connects = processes.Sum(process => process.Connects) - before;
        _verdict.Reach("crossed connects", connects == 2 ? 1 : 0);
        if (connects > 2 || handles.Any(handle => handle.State != WireState.UsingTcp))
        {
            _verdict.Fail(
                "Tie-break",
                $"{first} and {second} connected {connects} times, and are in {handles[0].State} and {handles[1].State}");
        }
    }

    /// <summary>Version 1 keeps no binding open. One that expires before the idle close costs a handshake, and so on for good.</summary>
    private static bool LosesEveryFarewell(Member member, Member peer) =>
        (member.Options.IsVersion1 || peer.Options.IsVersion1)
        && member.Nats.Any(nat => nat.Options.BindingTimeout < member.Options.IdleTimeout);

    /// <summary>What its seeds need, and the relay of such an association in turn. Nothing may be kept without a seed's cause.</summary>
    private bool Keeps(Member member, Member peer) =>
        KeepsForSeed(member, peer)
        || _cluster.Members.Any(other => (KeepsForSeed(member, other) || KeepsForSeed(other, member))
            && member.Current.HandleOf(other).Peer.Association?.Datagrams.Path?.Relay?.Address.Id == peer.Address.Id);

    /// <summary>Its seeds, and a relay that a seed's association uses or has in reserve.</summary>
    private bool KeepsForSeed(Member member, Member peer) =>
        member.Seeds.Contains(peer)
        || LosesEveryFarewell(member, peer)
        || (peer.Options.AllowRelay && _cluster.Members.Any(other =>
            (member.Seeds.Contains(other) || other.Seeds.Contains(member))
            && member.Current.HandleOf(other).Peer.Association
                is { Paths.BeganOnRelay: true } or { Datagrams.Path.Relay: not null }));

    /// <summary>What a node keeps connected takes timers, and in an office a socket.</summary>
    private IEnumerable<string> IdleLeftovers(Life life)
    {
        Member[] kept = [.. _cluster.Members.Where(peer => Keeps(life.Member, peer) || Keeps(peer, life.Member))];
        WireNodeHandle[] others = [.. _cluster.Members.Except(kept).Select(life.HandleOf)];
        int legs = kept.Count(peer => peer.IsInOffice || life.Member.IsInOffice);
        int streams = _simulation.ProcessOf(life.Node).Sockets.OfType<SimulatedStreamSocket>().Count();
        return Describe(
            life,
            ("open sockets", Math.Max(0, life.Node.OpenSockets - legs)),
            ("streams", Math.Max(0, streams - legs)),
            ("queued bytes", _cluster.Members.Sum(peer => life.HandleOf(peer).QueuedBytes)),
            ("handles not on UDP", others.Count(handle => handle.State != WireState.UsingUdp)),
            ("associations", others.Count(handle => handle.Peer.Association is not null)),
            ("bytes of its budget claimed", life.Node.Local.Budget.Claimed),
            ("buffers", legs > 0 ? 0 : life.Node.Loop.Buffers.Outstanding),
            ("timers", kept.Length > 0 ? 0 : life.Node.Loop.Timers.Count));
    }

    private IEnumerable<string> FinalLeftovers(Life life) => Describe(
        life,
        ("sockets", _simulation.ProcessOf(life.Node).Sockets.Count),
        ("loops", life.Member.Host.Processes.Count),
        ("readers", life.Reader.IsCompleted ? 0 : 1),
        ("handlers", life.Node.Local.Services.Taken - life.Node.Local.Services.Finished),
        ("buffers", life.Node.Loop.Buffers.Outstanding),
        ("timers", life.Node.Loop.Timers.Count));

    private static IEnumerable<string> Describe(Life life, params (string Name, long Count)[] counts) =>
        counts.Where(item => item.Count != 0).Select(item => $"{life} has {item.Count} {item.Name}");
}
