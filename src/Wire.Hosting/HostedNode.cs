using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Options;
using Wire.Hosting.Handlers;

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
            if (section.Source.GetSection(SeedList.Name) is var seeds && SeedList.ReplacesList(seeds))
            {
                log.SeedListReplaced(seeds.Path);
            }
        }

        WireNode node = StartServing(options, sections, services.GetRequiredService<HandlerSet>());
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

    /// <summary>
    /// A node listens, and dials its seeds, from its start. So that no peer is refused a name that is about to be
    /// served, admission waits for the moment that it takes to serve them. That holds up the loop, so serving a name
    /// must not need the loop, and runs none of the application's code.
    /// </summary>
    private static WireNode StartServing(WireOptions options, WireConfiguration[] sections, HandlerSet handlers)
    {
        if (handlers.IsEmpty)
        {
            return Start(options, sections);
        }

        var isServing = new TaskCompletionSource<bool>();
        Func<NodeAddress, bool>? admit = options.Admit;
        WireNode node = Start(
            options with { Admit = peer => isServing.Task.Result && (admit?.Invoke(peer) ?? true) }, sections);
        try
        {
            // Stream handlers would otherwise run in the context that starts the host, such as a window's thread.
            NoContext.Run(() => handlers.ServeOn(node));
            isServing.SetResult(true);
            return node;
        }
        catch
        {
            isServing.SetResult(false);
            node.Dispose();
            throw;
        }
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
        catch (ArgumentException error)
            when (error.ParamName == SeedList.Name && SettingText.LooksSecret(error.Message))
        {
            throw new InvalidOperationException(
                $"{SeedList.Name} has an entry that is no address or ticket. It is not shown, because it looks like " +
                $"a secret. A secret belongs in {nameof(WireOptions.NetworkSecret)}.");
        }

        bool HoldsTheSecret(SecretFile? file) => file is not null && file.Secret == options.NetworkSecret;
    }

    private static string WithDrawnPort(WireOptions options, NodeAddress address) =>
        options is { Advertise: null, Listen: "0" or [.., ':', '0'] }
            ? $"{options.Listen[..^1]}{address.EndPoint.Port}"
            : options.Listen;
}
