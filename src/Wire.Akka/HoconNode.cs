using Akka.Configuration;

namespace Wire.Akka;

/// <summary>Starts the node that a HOCON section describes.</summary>
internal static class HoconNode
{
    private const string Secret = "network-secret";
    private const string SecretFile = "network-secret-file";

    public static readonly string[] Keys =
        ["hostname", "port", "key-file", Secret, SecretFile, "seeds", "allow-relay", "dead-after"];

    /// <exception cref="ConfigurationException">A setting is not allowed.</exception>
    public static WireNode Start(Section section, AkkaLogger log)
    {
        string? secret = section.Text(Secret);
        if (secret is not null && section.Text(SecretFile) is not null)
        {
            throw Section.Invalid(Secret, $"is set beside '{SecretFile}'. Keep one.");
        }

        var options = new WireOptions { LoggerFactory = log };
        options.Listen = $"{Addresses.Bracket(section.Text("hostname") ?? "127.0.0.1")}:{section.Port("port") ?? 2552}";
        options.NetworkSecret = secret ?? section.File(SecretFile, File.ReadAllText);
        options.Seeds = [.. section.List("seeds") ?? []];
        options.AllowRelay = section.Switch("allow-relay") ?? options.AllowRelay;
        options.DeadAfter = section.Time("dead-after") ?? options.DeadAfter;
        options.Key = section.File("key-file", NodeKey.LoadOrCreate);
        try
        {
            return WireNode.Start(options);
        }
        catch (ArgumentException error) when (KeyOf(error.ParamName) is { } key)
        {
            throw Section.Invalid(key, $"cannot be used. {error.Message}", error);
        }

        string? KeyOf(string? option) => option switch
        {
            nameof(WireOptions.Listen) => "hostname",
            nameof(WireOptions.NetworkSecret) => secret is null ? SecretFile : Secret,
            nameof(WireOptions.Seeds) => "seeds",
            nameof(WireOptions.DeadAfter) => "dead-after",
            _ => null,
        };
    }
}
