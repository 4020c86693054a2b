using Akka.Configuration;
using Akka.Event;
using Akka.Remote;

namespace Wire.Akka.Tests.Support;

/// <summary>An actor system on Wire, with an echo at <c>/user/echo</c>, and its warnings and disassociations collected.</summary>
internal sealed class TestSystem : IAsyncDisposable
{
    public const string Quiet = """
        akka { loglevel = warning, stdout-loglevel = off, loggers = [], log-dead-letters = off }
        akka.remote { flush-wait-on-shutdown = 60s, shutdown-timeout = 120s, handshake-timeout = 60s }
        """;

    private const string OverWire = """
        akka.actor.provider = remote
        akka.remote { enabled-transports = ["akka.remote.wire"], retry-gate-closed-for = 100ms }
        akka.remote.transport-failure-detector.heartbeat-interval = 200ms
        akka.remote.wire.transport-class = "Wire.Akka.WireTransport, Wire.Akka"
        """;

    private readonly Probe _warnings = new();
    private readonly Probe _disassociations = new();

    public TestSystem(ActorSystem system)
    {
        System = system;
        system.ActorOf<Echo>("echo");
        system.EventStream.Subscribe<Warning>(_warnings.ActorIn(system));
        system.EventStream.Subscribe<DisassociatedEvent>(_disassociations.ActorIn(system));
    }

    public ActorSystem System { get; }

    public Address Address => ((ExtendedActorSystem)System).Provider.DefaultAddress;

    /// <param name="settings">The inside of the transport's section.</param>
    /// <param name="setup">If it has no node or options, the port is 0 unless the settings give one.</param>
    /// <param name="name">The system's.</param>
    public static TestSystem Start(string settings = "", WireSetup? setup = null, string name = "test")
    {
        string port = setup is { Node: not null } or { Options: not null } ? "" : "akka.remote.wire.port = 0";
        Config config = ConfigurationFactory.ParseString($"akka.remote.wire {{\n{settings}\n}}")
            .WithFallback($"{Quiet}\n{OverWire}\n{port}");
        var bootstrap = BootstrapSetup.Create().WithConfig(config);
        return new TestSystem(setup is null ? ActorSystem.Create(name, bootstrap) : ActorSystem.Create(name, bootstrap.And(setup)));
    }

    public ActorSelection Select(Address address, string name = "echo") => System.ActorSelection($"{address}/user/{name}");

    public Task<T> EchoAsync<T>(Address address, T message) => Select(address).Ask<T>(message, Probe.Patience);

    /// <summary>Asks again until it is answered, since Akka drops messages for a while after a disassociation.</summary>
    public async Task<IActorRef> ResolveAsync(Address address, string name = "echo")
    {
        var answers = new Probe();
        ICancelable asking = System.Scheduler.ScheduleTellRepeatedlyCancelable(
            0, 200, Select(address, name), new Identify(0), answers.ActorIn(System));
        ActorIdentity found = await answers.FindAsync<ActorIdentity>(identity => identity.Subject is not null);
        asking.Cancel();
        return found.Subject;
    }

    public async Task<string> WarningAsync(string part) =>
        $"{(await _warnings.FindAsync<Warning>(warning => $"{warning.Message}".Contains(part, StringComparison.Ordinal))).Message}";

    public Task<DisassociatedEvent> DisassociationAsync() => _disassociations.NextAsync<DisassociatedEvent>();

    public async ValueTask DisposeAsync() => await System.Terminate().WaitAsync(Probe.Patience);

    private sealed class Echo : UntypedActor
    {
        protected override void OnReceive(object message) => Sender.Tell(message);
    }
}
