namespace Wire.Testing.Tests.Randomized;

/// <summary>Draws the faults. Each seed uses only some kinds, so that the harsh ones do not always mask the mild ones.</summary>
internal sealed class Weather(Simulation simulation, Cluster cluster, Reachability reachability, History history)
{
    private readonly Random _random = simulation.Random;
    private readonly List<Task> _spells = [];
    private Link _calm;

    private SimulatedNetwork Network => simulation.Network;

    public void Begin()
    {
        _calm = new Link { Delay = _random.Seconds(0.0001, 0.08), BitsPerSecond = _random.OneOf(0, 0, 10_000_000, 100_000_000) };
        var everywhere = _random.Chance(cluster.HasNats ? 0.3 : 0.6) ? Rough(_calm) : _calm;
        everywhere = _random.Next(cluster.HasNats ? 24 : 12) switch
        {
            0 or 1 => everywhere with { BlocksUdp = true, Loss = 0 },
            2 => everywhere with { BlocksTcp = true },
            3 => everywhere with { MaxPacketSize = _random.OneOf(576, 1280) },
            _ => everywhere,
        };
        Network.SetLinks(everywhere);
        history.Observe();
    }

    public async Task RunAsync(TimeSpan until)
    {
        Func<Member, Member, Task>[] all =
            [Roughen, Block, Shrink, Partition, Reset, Stall, Ambush, Rebind, Pause, Crash, Leave, StopReading];
        Func<Member, Member, Task>[] amongNats = cluster.HasNats ? [ForgetBindings, ForgetBindings, Move, Move, RestartRelay] : [];
        double share = cluster.HasNats ? _random.OneOf(0, 0.15, 0.35) : 0.35;
        var kinds = all.Where(_ => _random.Chance(share)).Concat(amongNats.Where(_ => _random.Chance(0.4))).ToList();
        kinds.Add(share > 0 ? Roughen : (_, _) => Task.CompletedTask);
        double longestGap = _random.Spread(0.5, 8);
        while (simulation.Elapsed < until)
        {
            await simulation.DelayAsync(_random.Seconds(longestGap / 50, longestGap));
            var (member, peer) = cluster.DrawPair();
            _spells.Add(_random.OneOf(kinds)(member, peer));
            history.Observe();
        }

        await Task.WhenAll(_spells);
        Network.SetLinks(_calm);
        foreach (var member in cluster.Members)
        {
            // The NAT forwards the advertised port again, and every application knows that address.
            member.Host.Ports.Sockets.ToList().ForEach(socket => socket.PublicPort = socket.Local.Port);
            member.Current.IsRebound = false;
            cluster.Members.Where(peer => !peer.IsRoaming).ToList().ForEach(peer => member.Current.HandleOf(peer));
        }

        simulation.Log("the network is healed");
        history.Observe();
    }

    private Link Rough(Link link) => link with
    {
        Loss = Sometimes(0.3),
        LossBurst = _random.Chance(0.25) ? _random.Seconds(0.002, 0.1) : TimeSpan.Zero,
        Jitter = TimeSpan.FromSeconds(Sometimes(0.03)),
        ReorderingJitter = _random.Chance(0.3) ? TimeSpan.FromSeconds(Sometimes(0.02)) : TimeSpan.Zero,
        PolicedBitsPerSecond = _random.Chance(0.1) ? (long)_random.Spread(2_000_000, 50_000_000) : 0,
        Duplication = Sometimes(0.2),
        Reordering = Sometimes(0.3),
        ReorderingDelay = _random.Seconds(0.001, 2),
        Corruption = Sometimes(0.03),
        ShortWrites = Sometimes(0.8),
        SplitReads = Sometimes(0.8),
        QueueBytes = (int)_random.Spread(8_000, 500_000),
    };

    private double Sometimes(double most) => _random.Chance(0.5) ? _random.NextDouble() * most : 0;

    /// <summary>Usually well short of DeadAfter, where no message may fail, and sometimes beyond it.</summary>
    private TimeSpan DrawDuration() => cluster.DeadAfter * (_random.Chance(0.7) ? _random.Spread(0.005, 0.4) : _random.Spread(0.8, 2.5));

    private Task Roughen(Member member, Member peer)
    {
        Change(member, peer, bothWays: _random.Chance(0.5), Rough);
        return Task.CompletedTask;
    }

    private async Task Block(Member member, Member peer)
    {
        var (udp, tcp, refuse) = _random.OneOf((true, false, false), (false, true, false), (true, true, false), (false, false, true));
        Change(
            member,
            peer,
            bothWays: _random.Chance(0.7),
            link => link with { BlocksUdp = udp, BlocksTcp = tcp, RefusesConnects = refuse });
        await simulation.DelayAsync(DrawDuration() * 2);
        Change(member, peer, bothWays: true, link => link with { BlocksUdp = false, BlocksTcp = false, RefusesConnects = false });
    }

    private Task Shrink(Member member, Member peer)
    {
        int size = _random.OneOf(576, 1000, 1280, 1400, 1500, 9000);
        Change(member, peer, bothWays: _random.Chance(0.5), link => link with { MaxPacketSize = size });
        return Task.CompletedTask;
    }

    private async Task Partition(Member member, Member peer)
    {
        if (reachability.Partitioned.Count == 0)
        {
            reachability.Partitioned = [.. cluster.Members.Where(other => other == member || (other != peer && _random.Chance(0.3)))];
            Network.Partition([.. reachability.Partitioned.Select(inside => inside.Host)]);
            await simulation.DelayAsync(DrawDuration());
            Network.Heal();
            reachability.Partitioned = [];
            history.Observe();
        }
    }

    // Several in a row, because one seldom finds a socket in the middle of a message.
    private async Task Reset(Member member, Member peer)
    {
        for (int left = _random.Next(1, 10); left > 0; left--)
        {
            member.Host.ResetSockets();
            await simulation.DelayAsync(_random.Seconds(0.002, 0.2));
        }
    }

    private Task Stall(Member member, Member peer)
    {
        member.Host.StallSockets(peer.Host);
        return Task.CompletedTask;
    }

    /// <summary>Strikes sockets soon after they open, which is when they are surest to be carrying.</summary>
    private async Task Ambush(Member member, Member peer)
    {
        var node = member.Current.Node;
        var until = simulation.Elapsed + DrawDuration();
        node.StateChanged += Strike;
        reachability.Ambushed.Add(member);
        await simulation.DelayAsync(until - simulation.Elapsed);
        node.StateChanged -= Strike;
        reachability.Ambushed.Remove(member);
        history.Observe();

        void Strike(object sender, StateChangedEventArgs change)
        {
            if (change.Current == WireState.UsingTcp)
            {
                bool stall = _random.Chance(0.2);
                var delay = _calm.Delay * _random.Spread(0.1, 5);
                simulation.Time.CreateTimer(
                    _ => _ = stall ? member.Host.StallSockets() : member.Host.ResetSockets(),
                    null,
                    delay,
                    TimeSpan.Zero);
            }
        }
    }

    private Task Rebind(Member member, Member peer)
    {
        member.Host.RebindNat();
        member.Current.IsRebound = true;
        return Task.CompletedTask;
    }

    private Task ForgetBindings(Member member, Member peer)
    {
        if (member.Nats.ToList() is not [_, ..] nats)
        {
            return Task.CompletedTask;
        }

        SimulatedNat nat = _random.OneOf(nats);
        nat.ForgetBindings();
        return Task.WhenAll(cluster.Members.Where(other => other.Nats.Contains(nat)).Select(Unsettle));
    }

    private Task Move(Member member, Member peer)
    {
        if (!member.IsRoaming)
        {
            return Task.CompletedTask;
        }

        member.Host.MoveTo(cluster.Geography.DrawPlace());
        member.NoteAddresses();
        return Unsettle(member);
    }

    /// <summary>The relays cannot reach the node until its next keep-alive has shown them where it is.</summary>
    private async Task Unsettle(Member member)
    {
        var duration = cluster.DeadAfter / 4;
        member.UnsettledUntil = simulation.Elapsed + duration;
        await simulation.DelayAsync(duration);
        history.Observe();
    }

    private Task RestartRelay(Member member, Member peer) => Replace(_random.OneOf(member.Seeds), crash: _random.Chance(0.5));

    private async Task Pause(Member member, Member peer)
    {
        var life = member.Current;
        if (life.IsRunning && life.PausedUntil <= simulation.Elapsed)
        {
            var duration = TimeSpan.FromMilliseconds((long)DrawDuration().TotalMilliseconds);
            (life.PausedUntil, life.TimePaused) = (simulation.Elapsed + duration, life.TimePaused + duration);
            simulation.Pause(life.Node, duration);
            await simulation.DelayAsync(duration);
            history.Observe();
        }
    }

    private Task Crash(Member member, Member peer) => Replace(member, crash: true);

    private Task Leave(Member member, Member peer) => Replace(member, crash: false);

    private async Task Replace(Member member, bool crash)
    {
        if (member.Current.IsRunning)
        {
            await cluster.StopAsync(member.Current, crash);
            await simulation.DelayAsync(DrawDuration());
            cluster.Restart(member);
            history.Observe();
        }
    }

    private Task StopReading(Member member, Member peer)
    {
        var duration = DrawDuration();
        simulation.Log($"{member.Current} stops reading for {(int)duration.TotalMilliseconds} ms");
        member.Current.NotReadingUntil = simulation.Elapsed + duration;
        return simulation.DelayAsync(duration);
    }

    private void Change(Member member, Member peer, bool bothWays, Func<Link, Link> change)
    {
        Network.SetOneWayLink(member.Host, peer.Host, change(Network.GetLink(member.Host, peer.Host)));
        if (bothWays)
        {
            Network.SetOneWayLink(peer.Host, member.Host, change(Network.GetLink(peer.Host, member.Host)));
        }

        history.Observe();
    }
}
