using Wire.Protocol;

namespace Wire.Testing.Tests.Randomized;

/// <summary>Draws what the applications do: every kind of send, flushes, pings, and opening and closing sockets.</summary>
internal sealed class Workload(Simulation simulation, Verdict verdict, Cluster cluster, Ledger ledger, History history)
{
    private readonly Random _random = simulation.Random;
    private readonly List<(string Name, Task Task)> _calls = [];
    private readonly Dictionary<(Life, Member), List<Letter>> _sinceFlush = [];
    private readonly HashSet<(Life, Member)> _flushing = [];
    private int _lanes;
    private int _bytesLeft;
    private double _shareOfLarge;

    public IEnumerable<string> Unfinished => _calls.Where(call => !call.Task.IsCompleted).Select(call => call.Name);

    public async Task RunAsync(TimeSpan until)
    {
        (_lanes, _bytesLeft, _shareOfLarge) = (_random.OneOf(1, 2, 8), (int)_random.Spread(1e6, 2e7), _random.Spread(0.02, 0.5));
        Action<Life, Member>[] all = [Burst, Burst, Request, SendUnreliable, Flush, Ping, OpenSocket, Disconnect, KeepAlive];
        var kinds = all.Where(_ => _random.Chance(0.6)).Append(Send).Append(Send).ToList();
        double longestGap = _random.Spread(0.3, 4);
        while (simulation.Elapsed < until)
        {
            var (member, peer) = cluster.DrawPair();
            var kind = _random.OneOf(kinds);
            Act(kind, member, _random.Chance(0.01) && kind == Send ? member : peer);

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

    private static void Act(Action<Life, Member> kind, Member member, Member peer)
    {
        if (member.Current.IsRunning)
        {
            kind(member.Current, peer);
        }
    }

    private Letter Draw(Kind kind, Life from, Member to)
    {
        double largest = _bytesLeft < 0 ? 300 : _random.Chance(_shareOfLarge) ? 600_000 : 3_000;
        int size = (int)_random.Spread(largest > 3_000 ? 3_000 : Letter.MinSize, largest);
        _bytesLeft -= size;
        return ledger.Write(kind, from, to, _random.Next(_lanes), size);
    }

    private CancellationToken DrawToken() =>
        _random.Chance(0.1) ? new CancellationTokenSource(_random.Seconds(0.001, 2), simulation.Time).Token : CancellationToken.None;

    private void Start(string name, Task call) => _calls.Add((name, verdict.Watch(call)));

    private void Burst(Life from, Member to)
    {
        for (int left = (int)_random.Spread(2, 30); left > 0; left--)
        {
            Send(from, to);
        }
    }

    private void Send(Life from, Member to)
    {
        var letter = Draw(Kind.Message, from, to);
        if (letter.Size > from.Member.Options.MaxMessageSize)
        {
            Assert.ThrowsAny<ArgumentException>(() => from.HandleOf(to).TrySend(letter.Payload()));
            ledger.Refused(letter);
        }
        else if (_random.Chance(0.6))
        {
            Start(letter.ToString(), SendAsync(letter, DrawToken()));
        }
        else if (from.HandleOf(to).Lane(letter.Lane).TrySend(letter.Payload()))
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
            var lane = letter.From.HandleOf(letter.To).Lane(letter.Lane);
            var sending = letter.IsTyped
                ? lane.SendAsync(letter.Payload(), BytesSerializer.Instance, cancellationToken)
                : lane.SendAsync(letter.Payload(), cancellationToken);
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

    private void Request(Life from, Member to)
    {
        var letter = Draw(Kind.Request, from, to);
        if (letter.Size <= from.Member.Options.MaxMessageSize)
        {
            Start(letter.ToString(), RequestAsync(letter, DrawToken()));
        }
    }

    private async Task RequestAsync(Letter letter, CancellationToken cancellationToken)
    {
        try
        {
            var lane = letter.From.HandleOf(letter.To).Lane(letter.Lane);
            var reply = letter.IsTyped
                ? await lane.RequestAsync(letter.Payload(), BytesSerializer.Instance, BytesSerializer.Instance, cancellationToken)
                : await lane.RequestAsync(letter.Payload(), cancellationToken);
            verdict.Reach("request answered");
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
            Start($"flush from {from} to {to}", FlushAsync(from, to));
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

    private void Ping(Life from, Member to) => Start($"ping from {from} to {to}", Succeeds(from.HandleOf(to).PingAsync()));

    private void OpenSocket(Life from, Member to)
    {
        if (from.Member.Options.MaxOpenSockets > 0)
        {
            simulation.Log($"{from} opens a socket to {to}");
            Start($"socket from {from} to {to}", Succeeds(from.HandleOf(to).OpenSocketAsync()));
        }
    }

    private void Disconnect(Life from, Member to)
    {
        simulation.Log($"{from} disconnects from {to}");
        Start($"disconnect from {from} to {to}", Succeeds(from.HandleOf(to).DisconnectAsync()));
    }

    private void KeepAlive(Life from, Member to) => from.HandleOf(to).KeepAlive ^= true;

    private List<Letter> SinceFlush(Life from, Member to) =>
        _sinceFlush.TryGetValue((from, to), out var letters) ? letters : _sinceFlush[(from, to)] = [];

    private static async Task<bool> Succeeds(Task call)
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
}
