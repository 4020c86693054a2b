using System.Reflection;
using Wire.Security;

namespace Wire.Testing.Tests.FieldFaults;

public class ErasureTests
{
    [Theory]
    [InlineData("idle")]
    [InlineData("close")]
    [InlineData("dispose")]
    [InlineData("partition")]
    public Task Both_sides_erase_their_secrets_when_the_association_ends(string end) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair(new WireOptions { IdleTimeout = TimeSpan.FromSeconds(5) });
        await alice.ConnectAsync(bob);
        WireNodeHandle[] handles = [alice.HandleOf(bob), bob.HandleOf(alice)];
        SessionSecrets[] secrets = [.. handles.Select(handle => handle.Peer.Association.Greetings.Secrets)];
        secrets.Should().NotContain(secret => IsAllZeros(secret));

        stage.SetLink(alice, bob, end == "partition" ? Stage.Cut : Stage.Clear);
        await (end == "close" ? handles[0].CloseAsync() : Task.CompletedTask);
        await (end == "dispose" ? alice.Node.DisposeAsync() : default);
        await stage.UntilAsync(() => handles.All(handle => handle.Peer.Association is null));

        secrets.Should().OnlyContain(secret => IsAllZeros(secret));
        Assert.Throws<ObjectDisposedException>(() => secrets[0].CreateDatagramOpener(PacketSealer.DefaultKeyLifetimeLog2));
    }, seeds: 1);

    private static bool IsAllZeros(SessionSecrets secrets) => typeof(SessionSecrets)
        .GetFields(BindingFlags.Instance | BindingFlags.NonPublic)
        .Select(field => field.GetValue(secrets)).OfType<Secret>()
        .All(secret => !((ReadOnlySpan<byte>)secret).ContainsAnyExcept((byte)0));
}
