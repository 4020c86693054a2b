using System.ComponentModel;
using System.Diagnostics;
using System.Net.NetworkInformation;

namespace Wire.Benchmarks.Emulation;

/// <summary>The network namespace in which links are emulated. Nothing in it can reach the machine's own network.</summary>
internal static class LinkNamespace
{
    /// <summary>Tells this program that it was started inside.</summary>
    public const string Flag = "--in-link-namespace";

    private static readonly HashSet<KernelTcp> Available = [];

    public static bool Has(KernelTcp tcp) => Available.Contains(tcp);

    public static string NameOf(KernelTcp tcp) => tcp.ToString().ToLowerInvariant();

    /// <summary>Runs this program in a new namespace, and returns its exit code.</summary>
    public static async Task<int> RunAsync(string[] arguments)
    {
        if (!OperatingSystem.IsLinux())
        {
            return Skip("This is not Linux.");
        }

        // Root stays itself, so that the emulator may raise its priority.
        string[] unshare = Environment.IsPrivilegedProcess ? ["unshare", "--net"] : ["unshare", "--net", "--map-root-user"];
        try
        {
            using Process trial = Processes.Start([.. unshare, "true"]);
            await trial.WaitForExitAsync();
            if (trial.ExitCode != 0)
            {
                return Skip("Cannot make a network namespace.");
            }
        }
        catch (Win32Exception)
        {
            return Skip("Cannot run unshare.");
        }

        using Process process = Processes.Start([.. unshare, .. Processes.Self, .. arguments, Flag]);
        await process.WaitForExitAsync();
        return process.ExitCode;
    }

    /// <summary>Sets the namespace up from inside. If links cannot be emulated, it says why and returns false.</summary>
    public static async Task<bool> TryPrepareAsync()
    {
        try
        {
            await PrepareAsync();
            return true;
        }
        catch (Exception exception) when (exception is IOException or UnauthorizedAccessException or Win32Exception)
        {
            Skip(exception.Message);
            return false;
        }
    }

    /// <summary>Gives commands to <c>ip</c>. Returns its complaint, or null.</summary>
    public static async Task<string?> ConfigureAsync(IEnumerable<string> commands)
    {
        string program = Array.Find(["/usr/sbin/ip", "/sbin/ip"], File.Exists) ?? "ip";
        var start = new ProcessStartInfo(program, ["-batch", "-"]) { RedirectStandardInput = true, RedirectStandardError = true };
        using Process ip = Process.Start(start)!;
        await ip.StandardInput.WriteLineAsync(string.Join('\n', commands));
        ip.StandardInput.Close();
        string complaint = await ip.StandardError.ReadToEndAsync();
        await ip.WaitForExitAsync();
        return ip.ExitCode == 0 ? null : $"ip failed: {complaint.Trim()}";
    }

    private static async Task PrepareAsync()
    {
        if (NetworkInterface.GetAllNetworkInterfaces().Any(found => found.GetIPProperties().UnicastAddresses.Count > 0))
        {
            throw new IOException($"{Flag} was given, but this network namespace is in use.");
        }

        new TunDevice("trial").Dispose();

        // Otherwise a new connection would start from what the last one learned.
        await File.WriteAllTextAsync("/proc/sys/net/ipv4/tcp_no_metrics_save", "1");
        if (await ConfigureAsync(["link set lo up"]) is { } error)
        {
            throw new IOException(error);
        }

        // Naming one in a route also loads its module.
        foreach (KernelTcp tcp in Enum.GetValues<KernelTcp>())
        {
            string route = $"{new Host(0, tcp, IsFar: true).Public} dev lo congctl lock {NameOf(tcp)}";
            if (await ConfigureAsync([$"route add {route}", $"route delete {route}"]) is null)
            {
                Available.Add(tcp);
            }
        }

        if (!Has(KernelTcp.Cubic))
        {
            throw new IOException("This kernel has no CUBIC.");
        }
    }

    private static int Skip(string reason)
    {
        Console.WriteLine($"\nSkipped: emulated links need Linux, with unshare, ip and /dev/net/tun. {reason}");
        return 1;
    }
}
