using Microsoft.Extensions.Logging;

namespace Wire.Hosting;

/// <summary>The host's log messages. Their event ids follow the core's, and are kept for good.</summary>
internal static partial class Log
{
    [LoggerMessage(30, LogLevel.Information,
        "Node {Id} listens on {Listen}, and has a network secret. Its address is {Address}.")]
    public static partial void ListensWithSecret(this ILogger logger, NodeId id, string listen, NodeAddress address);

    [LoggerMessage(31, LogLevel.Information,
        "Node {Id} listens on {Listen}, and has no network secret. Its address is {Address}.")]
    public static partial void ListensWithoutSecret(this ILogger logger, NodeId id, string listen, NodeAddress address);

    [LoggerMessage(32, LogLevel.Warning,
        "The configuration section '{Section}' is missing or empty, so the node takes no settings from it, " +
        "not even a network secret. Check the section's spelling.")]
    public static partial void SectionIsMissing(this ILogger logger, string section);

    [LoggerMessage(33, LogLevel.Warning, "The node ignores the configuration key '{Key}'. Did you mean '{Setting}'?")]
    public static partial void KeyIsMisspelt(this ILogger logger, string key, string setting);

    [LoggerMessage(34, LogLevel.Warning,
        "The host's shutdown timeout has passed, so {Count} running handlers are cancelled, and the messages behind " +
        "them are dropped. To wait longer, raise HostOptions.ShutdownTimeout.")]
    public static partial void HandlersCutOff(this ILogger logger, int count);

    [LoggerMessage(35, LogLevel.Error, "The handler of '{Service}' threw, so a stream from {Peer} was aborted.")]
    public static partial void StreamHandlerThrew(
        this ILogger logger, Exception exception, string service, NodeAddress peer);

    [LoggerMessage(36, LogLevel.Debug, "The handler of '{Service}' for {Peer} ended with a stream's failure. {Cause}")]
    public static partial void StreamWasCut(this ILogger logger, string service, NodeAddress peer, string cause);

    [LoggerMessage(37, LogLevel.Error, "A callback on a handler's token threw. The host's stop goes on.")]
    public static partial void CancellationThrew(this ILogger logger, Exception exception);

    [LoggerMessage(38, LogLevel.Information,
        "The seeds are those in the string '{Key}'. The list under it is ignored.")]
    public static partial void SeedListReplaced(this ILogger logger, string key);
}
