using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Options;

namespace Wire.Hosting;

/// <summary>
/// Starts a host's node, and logs what an operator needs in order to see that its settings took hold.
/// </summary>
internal static class HostedNode
{
    public static WireNode Start(IServiceProvider services)
    {
        WireOptions options = services.GetRequiredService<IOptions<WireOptions>>().Value;
        ILogger log = options.LoggerFactory?.CreateLogger("Wire") ?? NullLogger.Instance;
        WireConfiguration[] sections = [.. services.GetServices<WireConfiguration>()];
        foreach (WireConfiguration section in sections)
        {
            SpellingCheck.Run(section.Source, services.GetService<IConfiguration>(), log);
        }

        WireNode node = Start(options, sections);
        string listen = WithDrawnPort(options, node.Address);
        if (options.NetworkSecret is null)
        {
            log.ListensWithoutSecret(node.Id, listen, node.Address);
        }
        else
        {
            log.ListensWithSecret(node.Id, listen, node.Address);
        }

        return node;
    }

    private static WireNode Start(WireOptions options, WireConfiguration[] sections)
    {
        try
        {
            return WireNode.Start(options);
        }
        catch (ArgumentException error) when (error.ParamName == nameof(WireOptions.NetworkSecret)
            && sections.Select(section => section.SecretFile).LastOrDefault(HoldsTheSecret) is { } file)
        {
            throw file.Unusable(error);
        }

        bool HoldsTheSecret(SecretFile? file) => file is not null && file.Secret == options.NetworkSecret;
    }

    private static string WithDrawnPort(WireOptions options, NodeAddress address) =>
        options is { Advertise: null, Listen: "0" or [.., ':', '0'] }
            ? $"{options.Listen[..^1]}{address.EndPoint.Port}"
            : options.Listen;
}
