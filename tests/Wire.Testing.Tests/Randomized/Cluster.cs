using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Streams;

namespace Wire.Testing.Tests.Randomized;

/// <summary>Draws the nodes and their options, starts and stops them, and plays their receiving side.</summary>
internal sealed class Cluster(Simulation simulation, Verdict verdict, Ledger ledger, History history, Calls calls, List<Member> members)
{
    public const int ScarceBudget = 1024 * 1024;

    private readonly Random _random = simulation.Random;
    private readonly bool _isMemoryScarce = simulation.Random.Chance(0.25);

    public IReadOnlyList<Member> Members => members;

    public TimeSpan DeadAfter { get; } = TimeSpan.FromSeconds(simulation.Random.OneOf(10, 10, 20));

    public void Start()
    {
        var shared = new WireOptions
        {
            DeadAfter = DeadAfter,
            NetworkSecret = _random.Chance(0.2)
                ? Convert.ToBase64String([.. Enumerable.Range(0, 32).Select(_ => (byte)_random.Next(256))])
                : null,
            AllowRelay = _random.Chance(0.3),
            LoggerFactory = new ErrorLog(verdict),
        };
        for (int left = _random.OneOf(2, 2, 3, 3, 3, 4, 5, 8); left > 0; left--)
        {
            Member member = null;
            var options = Draw(shared) with
            {
                InlineReceiver = _random.Chance(0.2) ? message => ReceiveInline(member.Current, message) : null,
            };
            SimulatedHost host = simulation.Network.AddHost();
            host.TimerTick = _random.Chance(0.15) ? TimeSpan.FromMilliseconds(15.6) : TimeSpan.Zero;
            members.Add(member = new Member(host, options));
            simulation.Log(
                $"{member}: cap {options.MaxOpenSockets}, UDP to {options.MaxUdpMessageSize} B, queue {options.MaxQueuedBytes} B, " +
                $"inline {options.InlineReceiver is not null}, relay {options.AllowRelay}, " +
                $"dead after {DeadAfter}, idle after {options.IdleTimeout}, version 1 {options.IsVersion1}");
            Begin(member, simulation.StartNode(member.Host, options));
        }
    }

    public (Member, Member) DrawPair()
    {
        int first = _random.Next(members.Count);
        return (members[first], members[(first + _random.Next(1, members.Count)) % members.Count]);
    }

    public async Task StopAsync(Life life, bool crash)
    {
        simulation.Log($"{life} stops");
        (life.IsRunning, life.HasCrashed) = (false, crash);
        history.Observe();
        if (crash)
        {
            simulation.Crash(life.Node);
        }
        else
        {
            await life.Node.DisposeAsync();
        }

        life.GoneAt = simulation.Elapsed;
    }

    public void Restart(Member member) => Begin(member, simulation.Restart(member.Current.Node));

    public void ForgetKeepAlives() => members.ForEach(member => members.ForEach(peer => member.Current.HandleOf(peer).KeepAlive = false));

    private WireOptions Draw(WireOptions shared) => shared with
    {
        Listen = _random.OneOf("127.0.0.1:0", "0.0.0.0:9000", "[::]:9000"),
        MaxOpenSockets = _random.OneOf(0, 1, 1, 2, 2, 256, 256),
        MaxUdpMessageSize = _random.OneOf(1024, 8 * 1024, 64 * 1024),
        MaxMessageSize = _random.Chance(0.15) ? 128 * 1024 : shared.MaxMessageSize,
        MaxQueuedBytes = _random.OneOf(16 * 1024, 256 * 1024, shared.MaxQueuedBytes),
        MaxStreams = _random.OneOf(1, 3, shared.MaxStreams, shared.MaxStreams),
        MaxConcurrentRequests = _random.OneOf(1, 3, shared.MaxConcurrentRequests),
        ReceiveBudget = _isMemoryScarce ? ScarceBudget : shared.ReceiveBudget,
        KeyLifetimeLog2 = _random.OneOf(8, shared.KeyLifetimeLog2),
        IsVersion1 = _random.Chance(0.25),
        IdleTimeout = TimeSpan.FromSeconds(_random.OneOf(2, 10, 60)),
        SocketIdleTimeout = TimeSpan.FromSeconds(_random.OneOf(0.5, 3, 30)),
        DatagramBufferSize = _random.OneOf(16 * 1024, shared.DatagramBufferSize, shared.DatagramBufferSize),
        SocketBufferSize = _random.OneOf(16 * 1024, shared.SocketBufferSize),
    };

    private void Begin(Member member, WireNode node)
    {
        var life = new Life(member, node, simulation.Elapsed);
        member.Lives.Add(life);
        node.Undelivered += (_, undelivered) => ledger.HandedBack(life, undelivered);
        node.LivenessChanged += (_, change) =>
        {
            simulation.Log($"{life} finds {Find(change.Handle)} {change.Current}");
            verdict.Reach($"liveness {change.Current}");
            if (change.Current == Liveness.Dead)
            {
                history.DeclaredDead(life, Find(change.Handle));
            }
        };
        new Inspector(simulation, verdict, life).Attach();
        life.Servers = new Servers(verdict, ledger, history, calls, life);
        life.Servers.ServeAll();
        life.Reader = member.Options.InlineReceiver is null ? verdict.Watch(ReadAsync(life)) : Task.CompletedTask;
    }

    private Member Find(WireNodeHandle handle) => members.Find(member => member.Address.Id == handle.Id);

    private async Task ReadAsync(Life life)
    {
        await foreach (var message in life.Node.ReceiveAllAsync())
        {
            var delivered = ledger.Delivered(life, message.From.Id, message.Lane, message.IsRequest, message.Payload.Span);
            if (delivered is { Kind: Kind.Request } request)
            {
                _ = verdict.Watch(ReplyAsync(life, message, request));
            }

            if (life.NotReadingUntil > simulation.Elapsed)
            {
                verdict.Reach("reader stopped");
                await simulation.DelayAsync(life.NotReadingUntil - simulation.Elapsed);
            }
        }
    }

    private async Task ReplyAsync(Life life, WireMessage message, Letter request)
    {
        await simulation.DelayAsync(_random.Seconds(0.0001, 1));
        try
        {
            await (request.IsTyped
                ? message.ReplyAsync(request.Reply().ToArray(), BytesSerializer.Instance)
                : message.ReplyAsync(request.Reply()));
        }
        catch (Exception exception) when (exception is WireException || (exception is ObjectDisposedException && !life.IsRunning))
        {
            // The requester's side judges whether its request was allowed to fail.
        }
    }

    private void ReceiveInline(Life life, InlineMessage message)
    {
        if (ledger.Delivered(life, message.From.Id, message.Lane, message.IsRequest, message.Payload) is { Kind: Kind.Request } request)
        {
            message.TryReply(request.Reply().Span);
        }
    }

    /// <summary>Handlers throw only as planned and no peer misbehaves, so any other logged error is the library's own.</summary>
    private sealed class ErrorLog(Verdict verdict) : ILoggerFactory, ILogger
    {
        public ILogger CreateLogger(string categoryName) => this;

        public bool IsEnabled(LogLevel logLevel) => logLevel >= LogLevel.Error;

        public void Log<TState>(
            LogLevel logLevel,
            EventId eventId,
            TState state,
            Exception exception,
            Func<TState, Exception, string> formatter)
        {
            if (exception is PlannedException)
            {
                verdict.Reach("handler's exception logged");
            }
            else
            {
                verdict.Fail("No errors", $"{formatter(state, exception)} {exception?.Message}", exception);
            }
        }

        public IDisposable BeginScope<TState>(TState state) => null;

        public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

        public void Dispose()
        {
        }
    }
}
