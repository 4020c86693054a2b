using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Streams;

namespace Wire.Testing.Tests.Randomized;

/// <summary>Draws the nodes and their options, starts and stops them, and plays their receiving side.</summary>
internal sealed class Cluster(Simulation simulation, Verdict verdict, Ledger ledger, History history, Calls calls, List<Member> members)
{
    public const int ScarceBudget = 1024 * 1024;
    public const int AmpleSockets = 256;

    private const int RelayPort = 9000;

    private readonly Random _random = simulation.Random;
    private readonly bool _isMemoryScarce = simulation.Random.Chance(0.25);

    public IReadOnlyList<Member> Members => members;

    /// <summary>Then the first one or two members are public relays, and the seeds of the rest.</summary>
    public bool HasNats { get; } = simulation.Random.Chance(0.4);

    public Geography Geography { get; } = new(simulation);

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
        int relays = HasNats ? _random.OneOf(1, 1, 2) : 0;
        int count = relays + (HasNats ? _random.OneOf(2, 2, 2, 3, 3, 4, 6) : _random.OneOf(2, 2, 3, 3, 3, 4, 5, 8));
        List<Member> allRelays = [];
        while (members.Count < relays)
        {
            allRelays.Add(Add(DrawRelay(shared, relays), place: null, allRelays));
        }

        // A node that lists only one of two relays may share none with a peer.
        while (members.Count < count)
        {
            List<Member> seeds = HasNats && _random.Chance(0.25) ? [_random.OneOf(allRelays)] : allRelays;
            Add(Draw(shared) with { Seeds = [.. seeds.Select(DrawName)] }, HasNats ? Geography.DrawPlace() : null, seeds);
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

    /// <summary>Tells a node of a peer that may be behind a NAT: its address, its id or its ticket.</summary>
    public void Dial(Life from, Member to)
    {
        var (form, text) = _random.OneOf(("address", $"{to.Address}"), ("id", $"{to.Address.Id}"), ("ticket", to.Current.Node.Ticket));
        simulation.Log($"{from} dials {to} by {form}");
        calls.Start($"connect from {from} to {to}", DialAsync());

        async Task DialAsync()
        {
            var since = history.InTouchAt(from, to);
            try
            {
                WireNodeHandle handle = await from.Node.ConnectAsync(text);
                verdict.Reach($"connected by {form}");

                // A node that has been disposed meanwhile gives out no more handles to compare with.
                if (handle.Id != to.Address.Id || (from.IsRunning && handle != from.HandleOf(to)))
                {
                    verdict.Fail("Identity", $"{from} dialled {to} by {form}, and got {handle}");
                }
            }
            catch (WireException error)
            {
                history.JudgeConnect(error, from, to, since);
            }
        }
    }

    private Member Add(WireOptions options, SimulatedNat place, List<Member> seeds)
    {
        Member member = null;
        options = options with { InlineReceiver = _random.Chance(0.2) ? message => ReceiveInline(member.Current, message) : null };
        SimulatedHost host = place?.AddHost() ?? simulation.Network.AddHost();
        host.TimerTick = _random.Chance(0.15) ? TimeSpan.FromMilliseconds(15.6) : TimeSpan.Zero;
        members.Add(member = new Member(host, options) { Seeds = seeds });
        member.NoteAddresses();
        simulation.Log(
            $"{member}: cap {options.MaxOpenSockets}, UDP to {options.MaxUdpMessageSize} B, queue {options.MaxQueuedBytes} B, " +
            $"inline {options.InlineReceiver is not null}, relay {options.AllowRelay}, behind {place?.Name ?? "no NAT"}, " +
            $"dead after {DeadAfter}, idle after {options.IdleTimeout}, version 1 {options.IsVersion1}");
        Begin(member, simulation.StartNode(host, options));
        return member;
    }

    private string DrawName(Member seed) => _random.OneOf($"{seed.Address}", $"{seed.Host.Name}:{RelayPort}");

    /// <summary>Each lists them all, itself included, by the names that their hosts are about to get.</summary>
    private WireOptions DrawRelay(WireOptions shared, int relays) => Draw(shared) with
    {
        Listen = $"{_random.OneOf("0.0.0.0", "[::]")}:{RelayPort}",
        Seeds = [.. Enumerable.Range(1, relays).Select(number => $"host{number}:{RelayPort}")],
        AllowRelay = true,
        MaxOpenSockets = _random.Chance(0.8) ? AmpleSockets : _random.Next(3),
        IsVersion1 = _random.Chance(0.1),
    };

    private WireOptions Draw(WireOptions shared) => shared with
    {
        Listen = _random.Chance(Geography.ShareOfIPv6) ? "[::]:9000" : _random.OneOf("127.0.0.1:0", "0.0.0.0:9000"),
        MaxOpenSockets = HasNats && _random.Chance(0.5) ? AmpleSockets : _random.OneOf(0, 1, 1, 2, 2, AmpleSockets, AmpleSockets),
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
        var life = new Life(member, node, simulation.Elapsed, Dial);
        member.Lives.Add(life);
        node.Undelivered += (_, undelivered) => ledger.HandedBack(life, undelivered);
        node.LivenessChanged += (_, change) =>
        {
            simulation.Log($"{life} finds {Find(change.Handle)} {change.Current}");
            verdict.Reach($"liveness {change.Current}");
            ObserveLegs();
            if (change.Current == Liveness.Dead)
            {
                history.DeclaredDead(life, Find(change.Handle));
            }
        };
        node.RouteChanged += (_, change) =>
        {
            NoteRoute(member, Find(change.Handle), change.Previous, change.Current);
            ObserveLegs();
        };
        new Inspector(simulation, verdict, life).Attach();
        life.Servers = new Servers(verdict, ledger, history, calls, life);
        life.Servers.ServeAll();
        life.Reader = member.Options.InlineReceiver is null ? verdict.Watch(ReadAsync(life)) : Task.CompletedTask;
    }

    /// <summary>A relay works only while it is associated with both ends.</summary>
    private void ObserveLegs()
    {
        if (HasNats)
        {
            history.Observe();
        }
    }

    private void NoteRoute(Member member, Member peer, SourceRoute previous, SourceRoute current)
    {
        bool areInTwoHomes = member.Host.Nat is not null && peer.Host.Nat is not null && !member.Nats.Intersect(peer.Nats).Any();
        if (current.IsDirect && previous.Relays.Count > 0 && areInTwoHomes)
        {
            verdict.Reach($"punched over {current.EndPoint.AddressFamily}");
        }
        else if (current.Relays.Count > 0)
        {
            verdict.Reach("fell back from a punched hole to a relay", previous.IsDirect && areInTwoHomes ? 1 : 0);
            verdict.Reach("relayed over a TCP leg", member.IsInOffice && previous.Relays.Count == 0 && !previous.IsDirect ? 1 : 0);
            verdict.Reach("relayed to version 1 behind a NAT", peer.Options.IsVersion1 && areInTwoHomes ? 1 : 0);
        }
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
