namespace Wire.Testing.Tests.Randomized;

/// <summary>
/// A name of its own, its listener, and the streams that one node opens to it. The name tells which ends belong together.
/// Where there are several streams, each opener's first byte does.
/// </summary>
internal sealed class StreamGroup(Simulation simulation, Verdict verdict, History history, Calls calls, int number, Life from, Life to)
{
    private readonly Random _random = simulation.Random;
    private readonly TimeSpan _inTouchAt = history.InTouchAt(from, to.Member);
    private readonly List<Pair> _pairs = [];
    private bool _isListening;

    // A stream failed before it could say which it was.
    private bool _hasDroppedStranger;

    private string Name => $"stream {number}";

    private bool HasGreetings => _pairs.Count > 1;

    public async Task RunAsync(int streams, Func<int> drawLength)
    {
        for (int index = 0; index < streams; index++)
        {
            _pairs.Add(new Pair(NewFlow("out"), NewFlow("back"), OpenerSpeaksFirst: _random.Chance(0.6)));

            Flow NewFlow(string way) => new(verdict, $"{Name}.{index} {way}", _random.Next(), drawLength());
        }

        Log($"{from} opens {streams} of '{Name}' to {to}");
        var listener = to.IsRunning && _random.Chance(0.93) ? to.Node.Listen(Name) : null;
        _isListening = listener is not null;
        var openers = Task.WhenAll(_pairs.Select(pair => calls.Start(pair.Out, OpenAsync(pair))));
        if (listener is not null)
        {
            await ListenAsync(listener, openers);
        }
    }

    public void Log(string text) => simulation.Log(text);

    public void OnBytesRead(WireStream stream, Life reader)
    {
        verdict.Reach("stream to the node itself", from == to ? 1 : 0);
        verdict.Reach("stream on a socket", stream.Peer.State == WireState.UsingTcp ? 1 : 0);
        if (History.IsUnsupported(from, to.Member))
        {
            verdict.Fail("Version 1", $"{reader} read from {this}");
        }
    }

    public override string ToString() => $"'{Name}' from {from} to {to}";

    private async Task OpenAsync(Pair pair)
    {
        var token = calls.DrawToken();
        WireStream stream = null;
        try
        {
            var opening = from.HandleOf(to.Member).OpenStreamAsync(Name, token);
            bool isHeldBack = !opening.IsCompleted && to.Accepted.Count >= to.Member.Options.MaxStreams;
            verdict.Reach("OpenStreamAsync waited for a slot", isHeldBack ? 1 : 0);
            stream = await opening;
            await stream.WriteAsync(HasGreetings ? new[] { (byte)_pairs.IndexOf(pair) } : [], CancellationToken.None);
        }
        catch (OperationCanceledException) when (token.IsCancellationRequested)
        {
            verdict.Reach("OpenStreamAsync cancelled");
            return;
        }
        catch (Exception failure) when ((failure as WireException ?? failure.InnerException) is WireException error)
        {
            Judge(error, from, pair, pair.Out);
            stream?.Dispose();
            return;
        }

        await UseAsync(stream, pair, isOpener: true);
    }

    private async Task ListenAsync(WireListener listener, Task openers)
    {
        await (_random.Chance(HasGreetings ? 0.6 : 0.2) ? calls.PauseAsync(20) : Task.CompletedTask);
        var end = _random.Chance(0.1) ? calls.PauseAsync(0.5) : openers;
        bool isThorough = end == openers || _random.Chance(0.5);
        var accepting = isThorough ? verdict.Watch(AcceptAllAsync(listener)) : Task.CompletedTask;
        await end;
        bool wasListening = openers.IsCompleted && isThorough;
        if (wasListening)
        {
            // A node that is paused hands over nothing.
            await simulation.DelayAsync(TimeSpan.FromSeconds(1) + to.TimePaused);
        }

        Log($"{to} disposes the listener of '{Name}'");
        _isListening = false;
        listener.Dispose();
        await accepting;
        if (wasListening && !_hasDroppedStranger && _pairs.Find(pair => pair is { Out.IsHeld: true, IsAccepted: false }) is { } lost)
        {
            verdict.Fail("Nothing vanishes", $"{lost.Out} was never accepted, though its writer was told that all is there");
        }
    }

    private async Task AcceptAllAsync(WireListener listener)
    {
        await foreach (var stream in listener.AcceptAllAsync())
        {
            CountSlot(stream);
            _ = calls.Start(this, AnswerAsync(stream));
        }
    }

    /// <summary>The bound is for each association, and what has outlived one is cut by the time it is accepted.</summary>
    private void CountSlot(WireStream stream)
    {
        if (!stream.WritesClosed.IsFaulted)
        {
            var slots = to.Accepted[stream] = (stream.Peer, stream.Peer.Peer.Association);
            if (to.Accepted.Values.Count(other => other == slots) > to.Member.Options.MaxStreams)
            {
                verdict.Fail("Bounded", $"{to} has more than {to.Member.Options.MaxStreams} streams of {from}");
            }
        }
    }

    private async Task AnswerAsync(WireStream stream)
    {
        byte[] greeting = [0];
        try
        {
            await stream.ReadExactlyAsync(greeting.AsMemory(0, HasGreetings ? 1 : 0));
        }
        catch (IOException failure) when (failure.InnerException is WireException error)
        {
            _hasDroppedStranger = true;
            var suspect = _pairs.Find(pair => pair.Out.WasAbortedWith(error.ApplicationErrorCode)) ?? _pairs[0];
            Judge(error, to, suspect, suspect.Out);
            to.Accepted.Remove(stream);
            stream.Abort(WireAbortDirection.Both, errorCode: 0);
            stream.Dispose();
            return;
        }

        var pair = _pairs[greeting[0]];
        if (pair.IsAccepted || pair.WasRefused || (stream.Peer.Id, stream.Service) != (from.Node.Id, Name))
        {
            verdict.Fail("Once", $"{pair.Out} was accepted again, after its refusal, or as '{stream.Service}' from {stream.Peer}");
        }

        pair.IsAccepted = true;
        verdict.Reach(pair.OpenerSpeaksFirst ? "opener speaks first" : "acceptor speaks first");
        verdict.Reach("accepted beyond a full backlog", greeting[0] >= Protocol.ChannelLimits.Backlog ? 1 : 0);
        await UseAsync(stream, pair, isOpener: false);
    }

    private Task UseAsync(WireStream stream, Pair pair, bool isOpener) =>
        new StreamUser(_random, verdict, calls, this, isOpener ? from : to, stream)
        {
            Out = isOpener ? pair.Out : pair.Back,
            In = isOpener ? pair.Back : pair.Out,
            SpeaksFirst = isOpener == pair.OpenerSpeaksFirst,
            Judge = (error, flow) => Judge(error, isOpener ? from : to, pair, flow),
        }.RunAsync();

    private void Judge(WireException error, Life observer, Pair pair, Flow flow)
    {
        Log($"{flow} fails at {observer} with {error.Error} {error.ApplicationErrorCode}");
        verdict.Reach($"stream failed with {error.Error}");
        verdict.Reach("stream aborted with a code", error.ApplicationErrorCode > 0 ? 1 : 0);
        pair.WasRefused |= error.Error == WireError.NoService;
        bool isGiven = error.Error switch
        {
            WireError.StreamAborted => flow.WasAbortedWith(error.ApplicationErrorCode)
                || (error.ApplicationErrorCode == 0 && _hasDroppedStranger),
            WireError.NoService => !pair.IsAccepted && !(_isListening && to.IsRunning),
            WireError.Unsupported => History.IsUnsupported(from, to.Member),
            _ => history.HasEnded(error, observer, (observer == from ? to : from).Member, _inTouchAt),
        };
        if (!isGiven && !observer.HasCrashed)
        {
            verdict.Fail("Few reasons", $"{flow} failed at {observer}, and the scenario gave no cause: {error.Message}");
        }
    }

    /// <summary>The two directions of one stream.</summary>
    private sealed record Pair(Flow Out, Flow Back, bool OpenerSpeaksFirst)
    {
        public bool IsAccepted { get; set; }

        public bool WasRefused { get; set; }
    }
}
