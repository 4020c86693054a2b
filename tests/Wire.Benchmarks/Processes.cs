using System.Diagnostics;

namespace Wire.Benchmarks;

internal static class Processes
{
    /// <summary>The command line that starts this program again.</summary>
    public static string[] Self => Path.GetFileNameWithoutExtension(Environment.ProcessPath) == "dotnet"
        ? [Environment.ProcessPath!, typeof(Processes).Assembly.Location]
        : [Environment.ProcessPath!];

    public static Process Start(string[] command, bool piped = false) =>
        Process.Start(new ProcessStartInfo(command[0], command[1..]) { RedirectStandardInput = piped, RedirectStandardOutput = piped })!;

    /// <summary>Runs this program in a network namespace of its own, whose loopback drops 2% of packets. Returns its exit code.</summary>
    public static async Task<int> RunWithLossAsync(string[] arguments)
    {
        // With offloads on, a whole batch would meet the rule as one packet.
        const string SetUp = """
            set -e
            PATH=$PATH:/usr/sbin:/sbin
            ip link set lo up mtu 1500
            ethtool -K lo tso off gso off gro off tx-udp-segmentation off
            nft 'add table inet loss; add chain inet loss in { type filter hook input priority 0; }'
            nft 'add rule inet loss in counter; add rule inet loss in numgen random mod 100 < 2 counter drop'
            status=0
            "$@" || status=$?
            echo "  Packets seen, then dropped:" $(nft list table inet loss | grep -o 'packets [0-9]*' | cut -d' ' -f2)
            exit $status
            """;
        if (!OperatingSystem.IsLinux())
        {
            Console.WriteLine("\nThe rows with loss need Linux, with ip, ethtool and nft.");
            return 1;
        }

        using Process process = Start(["unshare", "--net", "--map-root-user", "sh", "-c", SetUp, "sh", .. Self, .. arguments]);
        await process.WaitForExitAsync();
        return process.ExitCode;
    }
}
