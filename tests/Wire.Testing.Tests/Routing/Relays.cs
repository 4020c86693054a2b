using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Routing;

internal static class Relays
{
    public static readonly WireOptions Willing = new() { AllowRelay = true };

    public static async Task<Actor> StartRelayAsync(this Stage stage, params Actor[] peers)
    {
        Actor relay = stage.Start(Willing);
        await Task.WhenAll(peers.Select(peer => peer.ConnectAsync(relay)));
        return relay;
    }

    /// <summary>Nearest first. They are met in another order, so that only their distance can rank them.</summary>
    public static async Task<Actor[]> StartRelaysAtGrowingDistancesAsync(this Stage stage, int count, Actor peer)
    {
        Actor[] relays = stage.StartMany(count, Willing);
        stage.Simulation.Random.Shuffle(relays);
        foreach ((int rank, Actor relay) in relays.Index().Reverse())
        {
            stage.SetLink(peer, relay, Stage.Clear with { Delay = TimeSpan.FromMilliseconds(5 * (rank + 1)) });
            await peer.ConnectAsync(relay);
        }

        return relays;
    }

    /// <summary>Associates two nodes, cuts their link, and returns a flow each way once the first has found a relay.</summary>
    public static async Task<Flow[]> CutAndRelayAsync(this Stage stage, Actor first, Actor second)
    {
        Flow[] flows = [await first.ConnectAsync(second), await second.ConnectAsync(first)];
        stage.SetLink(first, second, Stage.Cut);
        foreach (Flow flow in flows)
        {
            await flow.SendAsync(3);
            await flow.ShouldArriveAsync();
            flow.Handle.Route.Relays.Should().ContainSingle();
        }

        return flows;
    }
}
