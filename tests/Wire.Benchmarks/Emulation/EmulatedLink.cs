using System.Diagnostics;
using System.Text.Json;

namespace Wire.Benchmarks.Emulation;

/// <summary>A running emulator, with the addresses and routes that lead across it. One exists at a time.</summary>
internal sealed class EmulatedLink : IAsyncDisposable
{
    private const string Device = "emulated";

    private static byte s_subnets;

    // Each link has new addresses, so what the closed sockets of an earlier one still hold cannot enter it.
    private readonly byte _subnet = s_subnets++;
    private readonly Process _emulator;

    private EmulatedLink(LinkProfile profile)
    {
        // Its code is optimized from the first packet on.
        string[] command = ["env", "DOTNET_TieredCompilation=0", .. Processes.Self, "--emulator", Device, profile.Numbers];
        _emulator = Processes.Start(command, piped: true);
    }

    public static async Task<EmulatedLink> StartAsync(LinkProfile profile)
    {
        var link = new EmulatedLink(profile);

        // Once it answers, the device exists.
        await link.AskEmulatorAsync();
        List<string> commands = [$"link set {Device} mtu {Emulator.Mtu} txqueuelen 16384 up"];
        foreach (KernelTcp tcp in Enum.GetValues<KernelTcp>().Where(LinkNamespace.Has))
        {
            foreach (Host host in new[] { link.Near(tcp), link.Near(tcp).Opposite })
            {
                commands.Add($"address add {host.Private}/32 dev {Device}");
                commands.Add($"route add {host.Opposite.Public} dev {Device} src {host.Private} congctl lock {LinkNamespace.NameOf(tcp)}");
            }
        }

        if (await LinkNamespace.ConfigureAsync(commands) is { } error)
        {
            await link.DisposeAsync();
            throw new IOException(error);
        }

        return link;
    }

    public Host Near(KernelTcp tcp) => new(_subnet, tcp, IsFar: false);

    public async Task<LinkCounters> CountAsync()
    {
        const int SendDropsColumn = 12;
        LinkCounters counters = await AskEmulatorAsync();
        string[] columns = File.ReadLines("/proc/self/net/dev")
            .Select(line => line.Split([' ', ':'], StringSplitOptions.RemoveEmptyEntries))
            .First(words => words[0] == Device);
        return counters with { Missed = counters.Missed + long.Parse(columns[SendDropsColumn], null) };
    }

    public async ValueTask DisposeAsync()
    {
        _emulator.StandardInput.Close();
        await _emulator.WaitForExitAsync();
        _emulator.Dispose();
    }

    private async Task<LinkCounters> AskEmulatorAsync()
    {
        await _emulator.StandardInput.WriteLineAsync();
        string line = await _emulator.StandardOutput.ReadLineAsync() ?? throw new IOException("The link emulator has ended.");
        return JsonSerializer.Deserialize<LinkCounters>(line)!;
    }
}
