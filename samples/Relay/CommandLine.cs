using System.Globalization;
using Microsoft.Extensions.Configuration;

namespace Relay;

/// <summary>Each flag stands for one key of the host's configuration.</summary>
internal static class CommandLine
{
    public const string Usage = """
        A seed and relay for Wire nodes. It helps them to find a direct path, and forwards their packets until they have
        one. It cannot read what it forwards.

          Relay [OPTIONS]

        --listen IP:PORT       Default *:9000, all addresses. Open the port for both UDP and TCP.
        --advertise HOST:PORT  Where others reach it, if that is a name, or differs as behind a cloud's NAT or in a container.
        --key-file FILE        Its key, and so its id. Default ./relay.pem, which is created if it is missing.
        --secret-file FILE     Only nodes with this secret get in. Make one with: openssl rand -base64 32
                               The variable Wire__NetworkSecret can hold the secret instead. With neither, anyone gets in.
        --allow-file FILE      Relays only between the ids in it: one on each line, with # for comments. Read at the start.
        --rate SIZE            The most that it forwards in a second. Default 16MiB.
        --peer-rate SIZE       The same, from any one node. Default 4MiB.
        --max-sockets COUNT    A node that cannot use UDP holds one TCP socket. Default 16384.
        --report-seconds COUNT How often it logs its figures. Default 60.

        Any other option of a node can be set by a variable, such as Wire__MaxPeers=1000. Flags win over variables.

        It prints one line, with the seed to give out, and logs to standard error.
        Exits with 0 after SIGTERM or Ctrl+C, 1 when it cannot listen, 2 on bad settings.
        """;

    public static readonly Dictionary<string, string?> Defaults = new()
    {
        ["Wire:Listen"] = "*:9000",
        ["Wire:KeyFile"] = "relay.pem",
        ["Wire:MaxOpenSockets"] = "16384",
        ["Relay:ReportSeconds"] = "60",
        ["Logging:LogLevel:Microsoft"] = "Warning",
    };

    private static readonly Dictionary<string, string> Keys = new()
    {
        ["--listen"] = "Wire:Listen",
        ["--advertise"] = "Wire:Advertise",
        ["--key-file"] = "Wire:KeyFile",
        ["--secret-file"] = "Wire:NetworkSecretFile",
        ["--allow-file"] = "Relay:AllowFile",
        ["--rate"] = "Wire:RelayBytesPerSecond",
        ["--peer-rate"] = "Wire:RelayBytesPerSecondPerPeer",
        ["--max-sockets"] = "Wire:MaxOpenSockets",
        ["--report-seconds"] = "Relay:ReportSeconds",
    };

    /// <summary>The host's own parser skips what it does not know, so a misspelt flag could leave a relay open.</summary>
    public static Dictionary<string, string?> Parse(string[] arguments)
    {
        Dictionary<string, string?> settings = [];
        for (int at = 0; at < arguments.Length; at++)
        {
            string[] parts = arguments[at].Split('=', 2);
            string flag = parts[0];
            if (!Keys.TryGetValue(flag, out string? key))
            {
                // A stray value is not shown, since it may be a secret.
                throw new ArgumentException(
                    flag.StartsWith('-') ? $"There is no option '{flag}'." : $"Argument {at + 1} is not an option.");
            }

            string? value = parts.Length == 2 ? parts[1] : arguments.ElementAtOrDefault(++at);
            if (string.IsNullOrWhiteSpace(value) || value.StartsWith("--", StringComparison.Ordinal))
            {
                throw new ArgumentException($"{flag} needs a value.");
            }

            if (!settings.TryAdd(key, value))
            {
                throw new ArgumentException($"{flag} is given twice.");
            }
        }

        return settings;
    }

    public static TimeSpan ReadSeconds(IConfiguration settings, string key) =>
        int.TryParse(settings[key], CultureInfo.InvariantCulture, out int seconds) && seconds is >= 1 and <= 86_400
            ? TimeSpan.FromSeconds(seconds)
            : throw new ArgumentException($"{key} is '{settings[key]}', but must be a whole number from 1 to 86400.");

    /// <summary>An error names a setting. This puts the setting's flag in front.</summary>
    public static string Explain(Exception error)
    {
        string key = error is ArgumentException { ParamName: { } option } ? $"Wire:{option}" : error.Message.Split(' ')[0];
        return Keys.FirstOrDefault(entry => entry.Value == key).Key is { } flag ? $"{flag}: {error.Message}" : error.Message;
    }
}
