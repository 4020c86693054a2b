using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Wire.Hosting;

/// <summary>Fails when the node has stopped or its loop is stuck. Degraded when it has lost its peers.</summary>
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

        // Dead handles may have been collected, and a failed join leaves none, so the node's last error counts too.
        WireException? lastError = node.LastPeerError;
        bool missesPeers = lastError is not null
            || peers.Contains(Liveness.Suspected)
            || peers[Liveness.Dead].Any(peer => peer.KeepAlive);
        return missesPeers && !peers.Contains(Liveness.Alive)
            ? HealthCheckResult.Degraded($"No peer answers. {lastError?.Message}".TrimEnd(), data: data)
            : HealthCheckResult.Healthy(data: data);
    }
}
