using Wire.Protocol;

namespace Wire.Testing.Tests.Randomized;

/// <summary>Draws what the applications do: every kind of send, streams, flushes, pings, and opening and closing sockets.</summary>
internal sealed class Workload(Simulation simulation, Verdict verdict, Cluster cluster, Ledger ledger, History history, Calls calls)
{
    private readonly Random _random = simulation.Random;
    private readonly Dictionary<(Life, Member), List<Letter>> _sinceFlush = [];
    private readonly HashSet<(Life, Member)> _flushing = [];
    private int _lanes;
    private int _bytesLeft;
    private int _streamBytesLeft;
    private int _streamGroups;
    private bool _hasFilledBacklog;
    private double _shareOfLarge;

    public async Task RunAsync(TimeSpan until)
    {
        (_lanes, _bytesLeft, _shareOfLarge) = (_random.OneOf(1, 2, 8), (int)_random.Spread(1e6, 2e7), _random.Spread(0.02, 0.5));
        Action<Life, Member>[] all = [Burst, Burst, Request, SendUnreliable, Flush, Ping, OpenSocket, Disconnect, KeepAlive];
        Action<Life, Member>[] onChannels = [OpenStreams, OpenStreams, UseService, UseService, InterruptService];
        Action<Life, Member>[] amongNats = cluster.HasNats ? [Redial] : [];
        var kinds = all.Concat(onChannels).Concat(amongNats).Where(_ => _random.Chance(0.6)).Append(Send).Append(Send).ToList();
        _streamBytesLeft = _bytesLeft / 4;
        double longestGap = _random.Spread(0.3, 4);
        while (simulation.Elapsed < until)
        {
            var (member, peer) = cluster.DrawPair();
            var kind = _random.OneOf(kinds);
            bool isToSelf = onChannels.Contains(kind) ? _random.Chance(0.08) : kind == Send && _random.Chance(0.01);
            Act(kind, member, isToSelf ? member : peer);

            // Both ends at the same instant: crossing handshakes, connects and disconnects.
            if (_random.Chance(0.3))
            {
                Act(kind, peer, member);
            }

            await simulation.DelayAsync(_random.Seconds(longestGap / 300, longestGap));
        }
    }

    /// <summary>Sends one message and says whether it was acknowledged.</summary>
    public async Task<bool> ProbeAsync(Life from, Member to, int size)
    {
        // The first flush may only report an earlier failure.
        await FlushAsync(from, to);
        var letter = ledger.Write(Kind.Message, from, to, lane: 0, size);
        await SendAsync(letter, CancellationToken.None);
        await FlushAsync(from, to);
        return letter.IsFlushed;
    }

    public static async Task<bool> Succeeds(Task call)
    {
        try
        {
            await call;
            return true;
        }
        catch (WireException)
        {
            return false;
        }
    }

    private static void Act(Action<Life, Member> kind, Member member, Member peer)
    {
        if (member.Current.IsRunning)
        {
            kind(member.Current, peer);
        }
    }

    private Letter Draw(Kind kind, Life from, Member to, string service = null)
    {
        double largest = _bytesLeft < 0 ? 300 : _random.Chance(_shareOfLarge) ? 600_000 : 3_000;
        int size = (int)_random.Spread(largest > 3_000 ? 3_000 : Letter.MinSize, largest);
        _bytesLeft -= size;
        return service is null
            ? ledger.Write(kind, from, to, _random.Next(_lanes), size)
            : ledger.Write(kind, from, to, lane: 0, size, service, DrawHandling(kind));
    }

    private Handling DrawHandling(Kind kind) => kind switch
    {
        Kind.Request when _random.Chance(0.5) => _random.OneOf(Enum.GetValues<Handling>()),
        Kind.Message when _random.Chance(0.2) => _random.OneOf(Handling.Slow, Handling.Slow, Handling.SlowUntilCancelled, Handling.Throws),
        _ => Handling.Prompt,
    };

    /// <summary>Nearly half of all pairs have a version 1 node, where one failure is like another.</summary>
    private bool Skips(Life from, Member to) => History.IsUnsupported(from, to) && _random.Chance(0.7);

    private void OpenStreams(Life from, Member to)
    {
        if (Skips(from, to))
        {
            return;
        }

        bool fillsBacklog = !_hasFilledBacklog && to.Options.MaxStreams > ChannelLimits.Backlog && _random.Chance(0.01);
        _hasFilledBacklog |= fillsBacklog;
        int streams = fillsBacklog ? ChannelLimits.Backlog + 20 : _random.OneOf(1, 1, 1, 1, 2, 5);
        var group = new StreamGroup(simulation, verdict, history, calls, _streamGroups++, from, to.Current);
        calls.Start(group, group.RunAsync(streams, () => _random.Chance(fillsBacklog ? 0.8 : 0.1) ? 0 : DrawStreamLength()));
    }

    /// <summary>The large ones go beyond a stream's first credit, so that they depend on their reader.</summary>
    private int DrawStreamLength()
    {
        int length = (int)(_streamBytesLeft > 0 && _random.Chance(0.25) ? _random.Spread(20_000, 600_000) : _random.Spread(1, 5_000));
        _streamBytesLeft -= length;
        return length;
    }

    private void UseService(Life from, Member to) =>
        UseService(from, to, _random.Chance(0.05) ? Servers.UnknownName : _random.OneOf(Servers.Names));

    private void UseService(Life from, Member to, string service)
    {
        double shareOfRequests = _random.OneOf(0, 0.5, 1);
        for (int left = Skips(from, to) ? 0 : (int)_random.Spread(1, 12); left > 0; left--)
        {
            if (_random.Chance(shareOfRequests))
            {
                Request(Draw(Kind.Request, from, to, service));
            }
            else
            {
                Send(Draw(Kind.Message, from, to, service));
            }
        }
    }

    private void InterruptService(Life at, Member peer)
    {
        string service = _random.OneOf(Servers.Names);
        calls.Start($"disposal of '{service}' at {at}", InterruptServiceAsync(at, peer, service));
    }

    /// <summary>The peer uses the name before, during and after, so that one handler's work spans two channels.</summary>
    private async Task InterruptServiceAsync(Life at, Member peer, string service)
    {
        await UseAsync();
        simulation.Log($"{at} stops serving '{service}'");
        var interruption = at.IsRunning ? at.Servers.InterruptAsync(service, atOnce: _random.Chance(0.3)) : Task.CompletedTask;
        await UseAsync();
        await UseAsync();
        await interruption;

        Task UseAsync()
        {
            Act((from, to) => UseService(from, to, service), peer, at.Member);
            return calls.PauseAsync(3);
        }
    }

    private void Burst(Life from, Member to)
    {
        for (int left = (int)_random.Spread(2, 30); left > 0; left--)
        {
            Send(from, to);
        }
    }

    private void Send(Life from, Member to) => Send(Draw(Kind.Message, from, to));

    private void Send(Letter letter)
    {
        if (letter.Size > letter.From.Member.Options.MaxMessageSize)
        {
            Assert.ThrowsAny<ArgumentException>(() => letter.TrySend());
            ledger.Refused(letter);
        }
        else if (_random.Chance(0.6))
        {
            calls.Start(letter, SendAsync(letter, calls.DrawToken()));
        }
        else if (letter.TrySend())
        {
            Accepted(letter);
        }
        else
        {
            verdict.Reach("TrySend refused");
            ledger.Refused(letter);
        }
    }

    private async Task SendAsync(Letter letter, CancellationToken cancellationToken)
    {
        try
        {
            var sending = letter.SendAsync(cancellationToken);
            verdict.Reach("SendAsync waited", sending.IsCompleted ? 0 : 1);
            await sending;
            Accepted(letter);
        }
        catch (Exception exception) when (IsExplained(exception, letter, cancellationToken))
        {
            ledger.Refused(letter);
        }
    }

    private void Accepted(Letter letter)
    {
        letter.IsAccepted = true;
        SinceFlush(letter.From, letter.To).Add(letter);
    }

    private void Request(Life from, Member to) => Request(Draw(Kind.Request, from, to));

    private void Request(Letter letter)
    {
        if (letter.Size <= letter.From.Member.Options.MaxMessageSize)
        {
            calls.Start(letter, RequestAsync(letter, letter.Token = calls.DrawToken()));
        }
    }

    private async Task RequestAsync(Letter letter, CancellationToken cancellationToken)
    {
        try
        {
            var reply = await letter.RequestAsync(cancellationToken);
            verdict.Reach(letter.Service is null ? "request answered" : "service answered");
            if (!letter.IsDelivered || !reply.Span.SequenceEqual(letter.Reply().Span))
            {
                verdict.Fail("Whole", $"{letter} got a reply that was not its own");
            }
        }
        catch (Exception exception) when (IsExplained(exception, letter, cancellationToken))
        {
        }
    }

    private bool IsExplained(Exception exception, Letter letter, CancellationToken cancellationToken)
    {
        if (exception is WireException error)
        {
            history.Judge(letter, error);
            return true;
        }

        verdict.Reach("cancelled", exception is OperationCanceledException ? 1 : 0);
        return (exception is OperationCanceledException && cancellationToken.IsCancellationRequested)
            || (exception is ObjectDisposedException && !letter.From.IsRunning);
    }

    private void SendUnreliable(Life from, Member to)
    {
        var letter = ledger.Write(Kind.Unreliable, from, to, lane: 0, (int)_random.Spread(Letter.MinSize, 400));
        if (!from.HandleOf(to).TrySendUnreliable(letter.Payload()))
        {
            ledger.Refused(letter);
        }
    }

    private void Flush(Life from, Member to)
    {
        if (!_flushing.Contains((from, to)))
        {
            calls.Start($"flush from {from} to {to}", FlushAsync(from, to));
        }
    }

    private async Task FlushAsync(Life from, Member to)
    {
        Letter[] covered = [.. SinceFlush(from, to)];
        SinceFlush(from, to).Clear();
        _flushing.Add((from, to));
        if (await Succeeds(from.HandleOf(to).FlushAsync()))
        {
            verdict.Reach("flushed");
            Array.ForEach(covered, ledger.Flushed);
        }
        else
        {
            // The failure may have been theirs, and then it has been reported.
            SinceFlush(from, to).Clear();
        }

        _flushing.Remove((from, to));
    }

    private void Ping(Life from, Member to) => calls.Start($"ping from {from} to {to}", Succeeds(from.HandleOf(to).PingAsync()));

    private void OpenSocket(Life from, Member to)
    {
        if (from.Member.Options.MaxOpenSockets > 0)
        {
            simulation.Log($"{from} opens a socket to {to}");
            calls.Start($"socket from {from} to {to}", Succeeds(from.HandleOf(to).OpenSocketAsync()));
        }
    }

    private void Disconnect(Life from, Member to)
    {
        simulation.Log($"{from} disconnects from {to}");
        calls.Start($"disconnect from {from} to {to}", Succeeds(from.HandleOf(to).DisconnectAsync()));
    }

    private void Redial(Life from, Member to)
    {
        if (to.IsRoaming)
        {
            cluster.Dial(from, to);
        }
    }

    private void KeepAlive(Life from, Member to) => from.HandleOf(to).KeepAlive ^= true;

    private List<Letter> SinceFlush(Life from, Member to) =>
        _sinceFlush.TryGetValue((from, to), out var letters) ? letters : _sinceFlush[(from, to)] = [];
}
