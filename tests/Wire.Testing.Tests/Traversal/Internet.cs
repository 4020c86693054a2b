using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>Public relays, and nodes that have them as seeds.</summary>
internal static class Internet
{
    public static Actor StartRelay(this Stage stage, WireOptions options = null) =>
        stage.Start((options ?? new()) with { Listen = "[::]:9000", AllowRelay = true });

    public static string AsSeed(this Actor relay) => $"{relay.Host.Name}:9000";

    public static async Task<Actor> JoinAsync(this Stage stage, SimulatedHost host, Actor relay, WireOptions options = null)
    {
        Actor actor = stage.Start((options ?? new()) with { Listen = "[::]:9000", Seeds = [relay.AsSeed()] }, host);
        await actor.Node.JoinAsync();
        return actor;
    }

    public static SimulatedHost HostBehind(this Stage stage, NatOptions nat) => stage.Network.AddNat(nat).AddHost();
}
