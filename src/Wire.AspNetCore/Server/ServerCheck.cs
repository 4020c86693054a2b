using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Hosting.Server;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.Logging;

namespace Wire.AspNetCore.Server;

/// <summary>The server that is registered last wins, so a later call can undo <c>UseWire</c>. This says so.</summary>
internal sealed partial class ServerCheck(IServer server, ILoggerFactory loggers) : IStartupFilter
{
    public Action<IApplicationBuilder> Configure(Action<IApplicationBuilder> next)
    {
        if (server.GetType().Assembly == typeof(KestrelServer).Assembly)
        {
            throw new InvalidOperationException(
                "UseKestrel() has replaced the server that UseWire() added. Call UseWire() after it, or change " +
                "Kestrel's options with ConfigureKestrel().");
        }

        // WebApplicationFactory puts its own server in last, and the app's tests must still run.
        if (server is not WireServer)
        {
            LogReplaced(loggers.CreateLogger("Wire"), server.GetType().Name);
        }

        return next;
    }

    [LoggerMessage(61, LogLevel.Warning, "{Server} was added after UseWire(), so the app does not answer on Wire.")]
    private static partial void LogReplaced(ILogger logger, string server);
}
