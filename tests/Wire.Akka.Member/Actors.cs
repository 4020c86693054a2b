using Akka.Actor;
using Akka.Cluster;
using Akka.Event;
using Akka.Remote;

namespace Wire.Akka.Member;

/// <summary>Answers its own id with that id and the member that it lives on.</summary>
internal sealed class Entity : UntypedActor
{
    protected override void OnReceive(object message) => Sender.Tell($"{message} {Cluster.Get(Context.System).SelfAddress}");
}

/// <summary>Prints what happens to the cluster, and on which members the entities live whenever all have answered.</summary>
internal sealed class Reporter : ReceiveActor, IWithTimers
{
    public const int Entities = 12;

    private readonly Dictionary<string, string> _homes = [];

    public Reporter(IActorRef region)
    {
        Receive<ClusterEvent.MemberUp>(up => Print($"up {up.Member.Address}", Poll));
        Receive<ClusterEvent.UnreachableMember>(lost => Console.WriteLine($"unreachable {lost.Member.Address}"));
        Receive<ClusterEvent.MemberRemoved>(gone => Print($"removed {gone.Member.Address}", _homes.Clear));
        Receive<DisassociatedEvent>(ended => Console.WriteLine($"disassociated {ended.RemoteAddress}"));
        Receive<Tick>(_ =>
        {
            for (int id = 0; id < Entities; id++)
            {
                region.Tell($"{id}");
            }
        });
        Receive<string>(answer =>
        {
            string[] words = answer.Split(' ');
            _homes[words[0]] = words[1];
            if (_homes.Count == Entities)
            {
                Print($"homes {string.Join(' ', _homes.Values.Distinct().Order(StringComparer.Ordinal))}", _homes.Clear);
            }
        });
        ReceiveAny(_ => { });
    }

    public ITimerScheduler Timers { get; set; } = null!;

    protected override void PreStart()
    {
        Cluster.Get(Context.System).Subscribe(Self, ClusterEvent.InitialStateAsEvents, typeof(ClusterEvent.IClusterDomainEvent));
        Context.System.EventStream.Subscribe<DisassociatedEvent>(Self);
    }

    private static void Print(string line, Action then)
    {
        Console.WriteLine(line);
        then();
    }

    private void Poll() => Timers.StartPeriodicTimer(nameof(Tick), new Tick(), TimeSpan.FromMilliseconds(300));

    private sealed record Tick;
}
