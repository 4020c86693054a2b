// One member of a sharded cluster. Its arguments are lines of HOCON. It obeys "join ADDRESS" and "down ADDRESS" on its
// input, stops at the input's end, and prints a line for each event.
using Akka.Actor;
using Akka.Cluster;
using Akka.Cluster.Hosting;
using Akka.Cluster.Sharding;
using Akka.Hosting;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Wire.Akka.Member;

// Nobody is downed but on command, so a failure detector that load has tripped only delays things.
const string Brisk = """
    akka.loglevel = warning
    akka.remote.retry-gate-closed-for = 500ms
    akka.cluster {
      downing-provider-class = ""
      min-nr-of-members = 3
      gossip-interval = 200ms
      leader-actions-interval = 200ms
      unreachable-nodes-reaper-interval = 200ms
      periodic-tasks-initial-delay = 200ms
      retry-unsuccessful-join-after = 1s
      singleton-proxy.singleton-identification-interval = 200ms
      sharding { retry-interval = 300ms, rebalance-interval = 500ms }
    }
    """;

HostApplicationBuilder builder = Host.CreateEmptyApplicationBuilder(settings: null);
builder.Services.AddAkka("shop", akka => akka
    .WithWireRemoting()
    .WithClustering(new ClusterOptions { SplitBrainResolver = null })
    .WithShardRegion<Entity>(
        "entities",
        _ => Props.Create<Entity>(),
        HashCodeMessageExtractor.Create(Reporter.Entities, message => message as string),
        new ShardOptions { StateStoreMode = StateStoreMode.DData })
    .AddHocon($"{Brisk}\n{string.Join('\n', args)}", HoconAddMode.Prepend));

using IHost host = builder.Build();
await host.StartAsync();
var system = host.Services.GetRequiredService<ActorSystem>();
system.ActorOf(Props.Create<Reporter>(ActorRegistry.For(system).Get<Entity>()), "reporter");
var cluster = Cluster.Get(system);
Console.WriteLine($"listening {cluster.SelfAddress}");

while (Console.ReadLine()?.Split(' ') is [string verb, string address])
{
    Action<Address> obey = verb == "join" ? cluster.Join : cluster.Down;
    obey(Address.Parse(address));
}
