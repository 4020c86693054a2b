using System.Diagnostics;
using Akka.Actor;

namespace Wire.Benchmarks.Actors;

/// <summary>Akka.NET's remote ping-pong, with Akka's default settings but for the transport.</summary>
internal static class AkkaRows
{
    private const int Pairs = 10;
    private const int InFlight = 50;

    private const string OverWire = """
        akka.remote.enabled-transports = ["akka.remote.wire"]
        akka.remote.wire { transport-class = "Wire.Akka.WireTransport, Wire.Akka", hostname = "127.0.0.1", port = 0 }
        """;

    private const string OverDotNetty = """akka.remote.dot-netty.tcp { hostname = "127.0.0.1", port = 0 }""";

    private static readonly TimeSpan Lap = TimeSpan.FromSeconds(1);

    private static readonly (string, Func<Task<Systems>>)[] Contenders =
    [
        ("Wire", () => Systems.StartAsync(OverWire)),
        ("DotNetty", () => Systems.StartAsync(OverDotNetty)),
    ];

    public static async Task PingPongAsync(Race race)
    {
        // Akka is much code, and on busy cores the JIT needs far longer for it than the race's one spare round.
        foreach ((_, Func<Task<Systems>> start) in Contenders)
        {
            using Systems systems = await start();
            await PlayAsync(systems, Pairs, InFlight, 8 * Lap);
        }

        race.Compare(
            await race.RunAsync($"Akka.NET ping-pong, {Pairs} pairs of actors with {InFlight} in flight", "k/s", Contenders, MeasureAsync),
            "Wire",
            "DotNetty",
            atLeast: 1.3);
        await race.RunAsync("Akka.NET ping-pong, one message in flight", "k/s", Contenders, async systems =>
        {
            await PlayAsync(systems, pairs: 1, inFlight: 1, Lap / 2);
            return await PlayAsync(systems, pairs: 1, inFlight: 1, Lap);
        });

        static async Task<double> MeasureAsync(Systems systems)
        {
            await PlayAsync(systems, Pairs, InFlight, Lap / 2);
            return await PlayAsync(systems, Pairs, InFlight, Lap);
        }
    }

    /// <summary>Thousands of messages a second, counting both directions.</summary>
    private static async Task<double> PlayAsync(Systems systems, int pairs, int inFlight, TimeSpan duration)
    {
        long start = Stopwatch.GetTimestamp();
        long[] echoes = await Task.WhenAll(systems.Echoes[..pairs].Select(echo =>
        {
            var done = new TaskCompletionSource<long>(TaskCreationOptions.RunContinuationsAsynchronously);
            systems.Near.ActorOf(Props.Create(() => new Player(echo, inFlight, duration, done)));
            return done.Task;
        })).WaitAsync(Workloads.Patience);
        return 2 * echoes.Sum() / Stopwatch.GetElapsedTime(start).TotalSeconds / 1_000;
    }

    private sealed record Systems(ActorSystem Near, ActorSystem Far, IActorRef[] Echoes) : IDisposable
    {
        public static async Task<Systems> StartAsync(string transport)
        {
            string hocon = $"akka {{ actor.provider = remote, loglevel = off, stdout-loglevel = off }}\n{transport}";
            ActorSystem near = ActorSystem.Create("near", hocon), far = ActorSystem.Create("far", hocon);
            Address address = ((ExtendedActorSystem)far).Provider.DefaultAddress;
            IEnumerable<Task<IActorRef>> echoes = Enumerable.Range(0, Pairs)
                .Select(_ => far.ActorOf<Echo>().Path.ToStringWithAddress(address))
                .Select(path => near.ActorSelection(path).ResolveOne(Workloads.Patience));
            return new Systems(near, far, await Task.WhenAll(echoes));
        }

        public void Dispose() => Task.WaitAll(Near.Terminate(), Far.Terminate());
    }

    private sealed class Echo : UntypedActor
    {
        protected override void OnReceive(object message) => Sender.Tell(message);
    }

    /// <summary>Sends the next number for each echo until the time is up, and checks that they come in order.</summary>
    private sealed class Player(IActorRef echo, int inFlight, TimeSpan duration, TaskCompletionSource<long> done) : UntypedActor
    {
        private readonly long _start = Stopwatch.GetTimestamp();
        private long _sent;
        private long _received;

        protected override void PreStart()
        {
            while (_sent < inFlight)
            {
                echo.Tell(_sent++);
            }
        }

        protected override void OnReceive(object message)
        {
            if ((long)message != _received++)
            {
                done.TrySetException(new InvalidDataException("A message was lost or overtaken."));
            }
            else if (Stopwatch.GetElapsedTime(_start) < duration)
            {
                echo.Tell(_sent++);
            }
            else if (_received == _sent)
            {
                done.SetResult(_received);
            }
        }
    }
}
