using System.Security.Cryptography;
using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>Public relays, and nodes that have them as seeds.</summary>
internal static class Internet
{
    public static readonly string OtherSecret = Convert.ToBase64String(SHA256.HashData("another network"u8));

    public static Actor StartRelay(this Stage stage, WireOptions options = null, SimulatedHost host = null) =>
        stage.StartWithSeeds(host, [], (options ?? new()) with { AllowRelay = true });

    public static string AsSeed(this Actor relay) => $"{relay.Host.Name}:9000";

    public static Actor StartWithSeeds(this Stage stage, SimulatedHost host, string[] seeds, WireOptions options = null) =>
        stage.Start((options ?? new()) with { Listen = "[::]:9000", Seeds = seeds }, host);

    public static Task<Actor> JoinAsync(this Stage stage, SimulatedHost host, Actor relay, WireOptions options = null) =>
        stage.JoinAsync(host, [relay], options);

    /// <summary>Waits for all the relays, and not only for the first.</summary>
    public static async Task<Actor> JoinAsync(this Stage stage, SimulatedHost host, Actor[] relays, WireOptions options = null)
    {
        Actor actor = stage.StartWithSeeds(host, [.. relays.Select(AsSeed)], options);
        await actor.Node.JoinAsync();
        await stage.UntilAsync(() => actor.Seeds().Length == relays.Length);
        return actor;
    }

    /// <summary>The seeds that are connected.</summary>
    public static NodeId[] Seeds(this Actor actor) => [.. actor.Node.GetSeeds().SelectMany(seed => seed.Handles).Select(seed => seed.Id)];

    public static SimulatedHost HostBehind(this Stage stage, NatOptions nat) => stage.Network.AddNat(nat).AddHost();

    public static SimulatedHost Home(this Stage stage) => stage.HostBehind(NatOptions.HomeRouter);

    public static async Task<WireException> ShouldFailAsync(this Task task, WireError error)
    {
        WireException thrown = await Assert.ThrowsAsync<WireException>(() => task);
        thrown.Error.Should().Be(error, thrown.Message);
        return thrown;
    }
}
