using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Testing.Platform;

namespace Wire.Testing.Tests.FieldFaults;

/// <summary>A node on a <see cref="Stage"/>, with all that it has raised and logged.</summary>
internal sealed class Actor
{
    private readonly Stage _stage;
    private readonly ListLogger _logger;
    private TaskCompletionSource _resumed;

    /// <summary>A restarted node keeps its options, so it takes its predecessor's logger over.</summary>
    public Actor(Stage stage, Func<ILoggerFactory, WireNode> start, Actor predecessor = null)
    {
        _stage = stage;
        _logger = predecessor?._logger ?? new ListLogger();
        _logger.Lines = Log;
        Node = start(_logger);
        Node.StateChanged += (_, change) => States.Add(change.Current);
        Node.LivenessChanged += (_, change) => Verdicts.Add(change.Current);
        Node.Undelivered += (_, message) => Flow.Of(stage, message.Payload.Span).OnHandedBack(message);
        Process.TurnEnded += () => (Turns, MostSockets) = (Turns + 1, Math.Max(MostSockets, Node.OpenSockets));
        stage.Actors.Add(this);
        if (!Node.Local.Callbacks.HasInlineReceiver)
        {
            _ = ReadAsync();
        }
    }

    public WireNode Node { get; }

    public SimulatedHost Host => _stage.Simulation.HostOf(Node);

    public SimulatedPlatform Process => _stage.Simulation.ProcessOf(Node);

    public List<string> Log { get; } = [];

    public List<WireState> States { get; } = [];

    public List<Liveness> Verdicts { get; } = [];

    public int Received { get; private set; }

    public int Turns { get; private set; }

    public int MostSockets { get; private set; }

    public int SocketsOpened => States.Count(state => state == WireState.UsingTcp);

    public int Associations => Log.Count(line => line.StartsWith("Associated with", StringComparison.Ordinal));

    public long Dropped(DropReason reason) => Node.Counters.Dropped(reason);

    public WireNodeHandle HandleOf(Actor peer) => Node.GetHandle(peer.Node.Address);

    public Flow FlowTo(Actor peer) => FlowTo(peer.Node.Address);

    public Flow FlowTo(NodeAddress address) => new(_stage, Node.GetHandle(address));

    /// <summary>A flow whose first message has arrived, over an association that has come to rest.</summary>
    public async Task<Flow> ConnectAsync(Actor peer)
    {
        Flow flow = FlowTo(peer);
        await flow.SendAsync();
        await flow.ShouldArriveAsync();
        await _stage.Seconds(0.1);
        return flow;
    }

    public void StopReading() => _resumed = new TaskCompletionSource();

    public void ResumeReading() => _resumed.SetResult();

    public override string ToString() => Host.Name;

    private async Task ReadAsync()
    {
        await foreach (WireMessage message in Node.ReceiveAllAsync())
        {
            await (_resumed?.Task ?? Task.CompletedTask);
            Received++;
            Flow.Of(_stage, message.Payload.Span).OnArrived(message.Payload.Span);
        }
    }

    private sealed class ListLogger : ILoggerFactory, ILogger
    {
        public List<string> Lines { get; set; }

        public ILogger CreateLogger(string categoryName) => this;

        public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

        public IDisposable BeginScope<TState>(TState state) => this;

        public bool IsEnabled(LogLevel logLevel) => true;

        public void Log<TState>(
            LogLevel logLevel,
            EventId eventId,
            TState state,
            Exception exception,
            Func<TState, Exception, string> formatter) =>
            Lines.Add($"{formatter(state, exception)} {exception}");

        public void Dispose()
        {
        }
    }
}
