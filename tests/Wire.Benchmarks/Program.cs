using System.Runtime.InteropServices;
using Wire;
using Wire.Benchmarks;
using Wire.Benchmarks.Links;

if (args is ["--crowd", string hub])
{
    await Scale.BeCrowdAsync(NodeAddress.Parse(hub));
    return 0;
}

List<string> words = [.. args];
string? only = TakeOption("--only");
bool inLossyNamespace = words.Remove("--in-lossy-namespace");
bool roundsAreValid = int.TryParse(TakeOption("--rounds") ?? "5", out int rounds) && rounds > 0;
var race = new Race(rounds, only);
var udpOnly = new WireOptions { MaxOpenSockets = 0 };
Contender liteNetLib = LiteNetLibLink.Contender, netMQ = NetMQLink.Contender, tls = TlsLink.Contender;
bool lossRowsFailed = false;

var rows = new Dictionary<string, Func<Task>>
{
    ["small"] = async () => race.Compare(
        await race.StreamAsync("64 B, one way", 64, [.. Wires(), liteNetLib, netMQ, tls]),
        "Wire",
        "LiteNetLib",
        atLeast: 10),
    ["udp"] = async () => race.Compare(
        await race.StreamAsync("1,000 B, one way, Wire on UDP alone", 1_000, [.. Wires(udpOnly), liteNetLib, netMQ, tls]),
        "Wire",
        "LiteNetLib",
        atLeast: 8),
    ["large"] = async () => race.Compare(
        await race.StreamAsync("1 MiB, one way", 1 << 20, [.. Wires(), netMQ, tls]), "Wire", "TLS", atLeast: 1.2),
    ["latency"] = async () =>
    {
        Dictionary<string, double> medians =
            await race.RoundTripAsync("64 B round trip, median", 0.5, [.. Wires(), liteNetLib, netMQ, tls]);
        race.Compare(medians, "Wire", "LiteNetLib", atMost: 0.75);
        race.Compare(medians, "Wire, receive queue", "TLS", atMost: 1);
    },
    ["loss"] = inLossyNamespace ? LossAsync : async () => lossRowsFailed =
        await Processes.RunWithLossAsync(
        [
            "loss", "--in-lossy-namespace", "--rounds", $"{rounds}",
            .. only is null ? [] : new[] { "--only", only },
        ]) != 0,
    ["allocation"] = AllocationAsync,
    ["senders"] = () => Scale.SendersAsync(race),
    ["flood"] = () => Scale.FloodAsync(race),
    ["idle"] = () => Scale.IdleAsync(race),
    ["dials"] = () => Storms.DialsAsync(race),
    ["restart"] = () => Storms.RestartAsync(race),
};

if (!roundsAreValid || !words.All(rows.ContainsKey))
{
    Console.Error.WriteLine(
        "Usage: Wire.Benchmarks [ROW...] [--rounds N] [--only CONTENDER]\n" +
        $"Rows: {string.Join(' ', rows.Keys)}. By default all, 5 rounds.");
    return 2;
}

if (!inLossyNamespace)
{
    Console.WriteLine(
        $"{RuntimeInformation.FrameworkDescription}, {RuntimeInformation.OSDescription}, " +
        $"{Environment.ProcessorCount} cores. Median of {rounds} rounds (lowest to highest).");
}

foreach (string row in words.Count > 0 ? words : [.. rows.Keys])
{
    await rows[row]();
}

return race.Misses > 0 || lossRowsFailed ? 1 : 0;

string? TakeOption(string name)
{
    int index = words.IndexOf(name);
    if (index < 0 || index == words.Count - 1)
    {
        return null;
    }

    string value = words[index + 1];
    words.RemoveRange(index, 2);
    return value;
}

static Contender[] Wires(WireOptions? options = null) =>
[
    WireLink.Contender("Wire", options),
    WireLink.Contender("Wire, receive queue", options, inline: false),
    WireLink.Contender("Wire, portable", options, portable: true),
];

async Task LossAsync()
{
    race.Compare(
        await race.RoundTripAsync("2% loss: round trip, 99th percentile", 0.99, [.. Wires(), liteNetLib, tls]),
        "Wire",
        "LiteNetLib",
        atMost: 0.2);
    race.Compare(
        await race.StreamAsync("2% loss: 1,000 B, one way, Wire on UDP alone", 1_000, [.. Wires(udpOnly), liteNetLib, tls]),
        "Wire",
        "LiteNetLib",
        atLeast: 10);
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
