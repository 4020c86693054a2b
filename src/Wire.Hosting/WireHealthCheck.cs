using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Wire.Hosting;

/// <summary>
/// Fails when the node has stopped or its loop is stuck. Degraded when it has lost its peers, or is without its seeds.
/// </summary>
internal sealed class WireHealthCheck(WireNode node) : IHealthCheck
{
    private static readonly TimeSpan LoopPatience = TimeSpan.FromSeconds(5);

    public async Task<HealthCheckResult> CheckHealthAsync(
        HealthCheckContext context, CancellationToken cancellationToken = default)
    {
        try
        {
            await node.Self.PingAsync(cancellationToken)
                .WaitAsync(LoopPatience, cancellationToken)
                .ConfigureAwait(false);
        }
        catch (Exception exception) when (exception is ObjectDisposedException or WireException or TimeoutException)
        {
            return new HealthCheckResult(
                context.Registration.FailureStatus,
                exception is TimeoutException
                    ? "The node's loop does not answer. Check that InlineReceiver and Admit never block."
                    : "The node has stopped.");
        }

        ILookup<Liveness, WireNodeHandle> peers = node.GetPeers().ToLookup(peer => peer.Liveness);
        var data = new Dictionary<string, object>
        {
            ["address"] = node.Address.ToString(),
            ["alive"] = peers[Liveness.Alive].Count(),
            ["suspected"] = peers[Liveness.Suspected].Count(),
            ["dead"] = peers[Liveness.Dead].Count(),
            ["sockets"] = node.OpenSockets,
        };

        IReadOnlyList<SeedStatus> seeds = node.GetSeeds();
        int joined = seeds.SelectMany(seed => seed.Handles).Distinct().Count();
        if (seeds.Count > 0)
        {
            data["seeds"] = joined;
        }

        if (joined == 0 && !seeds.All(seed => seed.IsSelf))
        {
            bool isJoining = seeds.Any(seed => seed is { IsSelf: false, Error: null });
            return HealthCheckResult.Degraded(Describe(isJoining ? "Joining." : "No seed answers.", seeds), data: data);
        }

        // Dead handles may have been collected, and a failed join leaves none, so the node's last error counts too.
        WireException? lastError = node.LastPeerError;
        bool missesPeers = lastError is not null
            || peers.Contains(Liveness.Suspected)
            || peers[Liveness.Dead].Any(peer => peer.KeepAlive);
        if (missesPeers && !peers.Contains(Liveness.Alive))
        {
            return HealthCheckResult.Degraded($"No peer answers. {lastError?.Message}".TrimEnd(), data: data);
        }

        string state = joined > 0 ? "Joined." : "This node is its only seed.";
        return HealthCheckResult.Healthy(seeds.Count > 0 ? Describe(state, seeds) : null, data);
    }

    private static string Describe(string state, IEnumerable<SeedStatus> seeds) => state + string.Concat(
        seeds.Where(seed => seed.Error is not null).Select(seed => $" [{seed.Seed}] {seed.Error!.Message}"));
}
