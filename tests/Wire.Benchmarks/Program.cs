using System.Diagnostics;
using System.Runtime.InteropServices;
using Wire;
using Wire.Benchmarks;
using Wire.Benchmarks.Actors;
using Wire.Benchmarks.Calls;
using Wire.Benchmarks.Crowds;
using Wire.Benchmarks.Emulation;
using Wire.Benchmarks.Links;
using Wire.Benchmarks.RealLinks;
using Wire.Benchmarks.Streams;

if (args is [Crowd.Flag, string host, string count, .. string[] hub])
{
    await Crowd.ServeAsync(host, int.Parse(count, null), hub is [string address] ? NodeAddress.Parse(address) : null);
    return 0;
}

if (args is ["--emulator", string device, string profile])
{
    Emulator.Serve(device, LinkProfile.Parse(profile));
    return 0;
}

var words = new CommandLine(args);
bool inLossyNamespace = words.TakeFlag("--in-lossy-namespace");
bool inFreshProcess = words.TakeFlag("--in-fresh-process");
bool inLinkNamespace = words.TakeFlag(LinkNamespace.Flag);
string? only;
int rounds;
Watch? watch;
try
{
    only = words.TakeOption("--only");
    rounds = words.TakeNumber("--rounds", 1, 1_000) ?? 5;
    watch = words.TakeFlag("watch") ? new Watch(words) : null;
}
catch (ArgumentException exception)
{
    Console.Error.WriteLine($"{exception.Message}\nWire.Benchmarks --help shows how to use it.");
    return 2;
}

if (inLinkNamespace && !await LinkNamespace.TryPrepareAsync())
{
    return 1;
}

if (watch is not null)
{
    return inLinkNamespace ? await watch.RunAsync() : await LinkNamespace.RunAsync(args);
}

string[] sharedOptions = ["--rounds", $"{rounds}", .. only is null ? [] : new[] { "--only", only }];
var race = new Race(rounds, only);
var linkRace = new LinkRace(rounds, only);
Dictionary<string, Func<Task>> linkRows = new LinkRows(race, linkRace).ByName;
linkRows["grpc-lossy"] = () => GrpcRows.DownloadAsync(race, linkRace);
var udpOnly = new WireOptions { MaxOpenSockets = 0 };
Contender service = ServiceLink.Contender, liteNetLib = LiteNetLibLink.Contender, netMQ = NetMQLink.Contender, tls = TlsLink.Contender;
bool childFailed = false;

var rows = new Dictionary<string, Func<Task>>
{
    ["small"] = async () =>
    {
        Dictionary<string, double> medians = await race.StreamAsync("64 B, one way", 64, [.. Wires(), service, liteNetLib, netMQ, tls]);
        race.Compare(medians, "Wire", "LiteNetLib", atLeast: 10);
        race.Compare(medians, "Wire, receive queue", "TLS", atLeast: 0.7);
    },
    ["udp"] = async () => race.Compare(
        await race.StreamAsync("1,000 B, one way, Wire on UDP alone", 1_000, [.. Wires(udpOnly), liteNetLib, netMQ, tls]),
        "Wire",
        "LiteNetLib",
        atLeast: 8),
    ["large"] = async () =>
    {
        Dictionary<string, double> medians = await race.StreamAsync("1 MiB, one way", 1 << 20, [.. Wires(), service, netMQ, tls]);
        race.Compare(medians, "Wire", "TLS", atLeast: 1.2);
        race.Compare(medians, "Wire, receive queue", "TLS", atLeast: 0.9);
    },
    ["requests"] = () => RequestRows.RunAsync(race),
    ["latency"] = async () =>
    {
        Dictionary<string, double> medians =
            await race.RoundTripAsync("64 B round trip, median", 0.5, [.. Wires(), service, liteNetLib, netMQ, tls]);
        race.Compare(medians, "Wire", "LiteNetLib", atMost: 0.75);
        race.Compare(medians, "Wire, receive queue", "TLS", atMost: 1);
    },
    ["loss"] = inLossyNamespace ? LossAsync : async () => childFailed |=
        await Processes.RunWithLossAsync(["loss", "--in-lossy-namespace", .. sharedOptions]) != 0,
    ["relay"] = RelayAsync,
    ["stream"] = () => StreamRows.BulkAsync(race),
    ["stream-open"] = () => StreamRows.OpenAsync(race),
    ["stream-idle"] = () => StreamRows.IdleAsync(race),
    ["grpc"] = () => GrpcRows.UnaryAsync(race),
    ["allocation"] = AllocationAsync,
    ["senders"] = () => Scale.SendersAsync(race),
    ["flood"] = () => Scale.FloodAsync(race),
    ["idle"] = () => InFreshProcessAsync("idle", () => IdleRows.AssociatedAsync(race, 10_000, mostKilobytes: 8, mostPercent: 2)),
    ["crowd"] = () => InFreshProcessAsync("crowd", () => IdleRows.AssociatedAsync(race, 100_000, mostKilobytes: 6, mostPercent: 3)),
    ["crowd-closed"] = () =>
        InFreshProcessAsync("crowd-closed", () => IdleRows.KnownAsync(race, 100_000, mostKilobytes: 6, mostPercent: 3)),
    ["dials"] = () => Storms.DialsAsync(race),
    ["restart"] = () => Storms.RestartAsync(race),
    ["akka"] = () => AkkaRows.PingPongAsync(race),
};

string[] chosen =
[
    .. (words.Rest.Count > 0 ? words.Rest : ["links", "loopback"]).SelectMany<string, string>(word => word switch
    {
        "links" => linkRows.Keys,
        "loopback" => rows.Keys,
        _ => [word],
    }),
];
if (!chosen.All(row => rows.ContainsKey(row) || linkRows.ContainsKey(row)))
{
    Console.Error.WriteLine($"""
        Wire.Benchmarks [ROW...] [--rounds N] [--only CONTENDER]
          By default all rows, 5 rounds. A group's name stands for its rows.
          links: {string.Join(' ', linkRows.Keys)}
          loopback: {string.Join(' ', rows.Keys)}

        {Watch.Usage}
        """);
    return 2;
}

if (inLinkNamespace)
{
    foreach (string row in chosen)
    {
        await linkRows[row]();
    }

    return race.Misses > 0 || linkRace.Skipped ? 1 : 0;
}

if (!inLossyNamespace && !inFreshProcess)
{
    Console.WriteLine(
        $"{RuntimeInformation.FrameworkDescription}, {RuntimeInformation.OSDescription}, " +
        $"{Environment.ProcessorCount} cores. Median of {rounds} rounds (lowest to highest).");
}

if (chosen.Any(linkRows.ContainsKey))
{
    childFailed |= await LinkNamespace.RunAsync([.. chosen.Where(linkRows.ContainsKey), .. sharedOptions]) != 0;
}

foreach (string row in chosen.Where(rows.ContainsKey))
{
    await rows[row]();
}

return race.Misses > 0 || childFailed ? 1 : 0;

static Contender[] Wires(WireOptions? options = null) =>
[
    WireLink.Contender("Wire", options),
    WireLink.Contender("Wire, receive queue", options, inline: false),
    WireLink.Contender("Wire, portable", options, portable: true),
];

async Task InFreshProcessAsync(string row, Func<Task> run)
{
    if (inFreshProcess)
    {
        await run();
        return;
    }

    using Process process = Processes.Start([.. Processes.Self, row, "--in-fresh-process", .. sharedOptions]);
    await process.WaitForExitAsync();
    childFailed |= process.ExitCode != 0;
}

async Task LossAsync()
{
    race.Compare(
        await race.RoundTripAsync("2% loss: round trip, 99th percentile", 0.99, [.. Wires(), service, liteNetLib, tls]),
        "Wire",
        "LiteNetLib",
        atMost: 0.2);
    race.Compare(
        await race.StreamAsync("2% loss: 1,000 B, one way, Wire on UDP alone", 1_000, [.. Wires(udpOnly), liteNetLib, tls]),
        "Wire",
        "LiteNetLib",
        atLeast: 10);
}

async Task RelayAsync()
{
    Contender[] paths = [RelayedLink.Contender("Wire, relayed"), WireLink.Contender("Wire, direct", udpOnly)];
    race.Compare(
        await race.StreamAsync("16 KiB, one way, on UDP alone", 16 << 10, paths), "Wire, relayed", "Wire, direct", atLeast: 0.334);
    await race.StreamAsync("64 B, one way, on UDP alone", 64, paths);
}

async Task AllocationAsync()
{
    const int Count = 10_000_000;
    Contender[] wires = [WireLink.Contender("Wire"), WireLink.Contender("Wire on UDP alone", udpOnly)];
    const string Title = "Allocated for each 64 B message, both ends together";
    Dictionary<string, double> medians = await race.RunAsync(Title, "B", wires, async link =>
    {
        await Workloads.StreamAsync(link, 64, Count / 2);
        long before = GC.GetTotalAllocatedBytes(precise: true);
        await Workloads.StreamAsync(link, 64, Count);
        return (double)(GC.GetTotalAllocatedBytes(precise: true) - before) / Count;
    });
    race.Judge("the larger", medians.Values.DefaultIfEmpty().Max(), atMost: 0.5);
}
