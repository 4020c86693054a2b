using Wire.Testing.Tests.Routing;

namespace Wire.Testing.Tests.FieldFaults;

/// <summary>Timers scale with DeadAfter, and a round trip may be a large part of that.</summary>
public class LongRoundTripTests
{
    private static readonly WireOptions Impatient = new() { DeadAfter = TimeSpan.FromSeconds(2), AllowRelay = true };

    [Theory]
    [InlineData(650, false, false)]
    [InlineData(650, true, false)]
    [InlineData(650, false, true)]
    [InlineData(1_200, false, false)]
    public Task Handshake_ends_and_messages_arrive(int milliseconds, bool udpIsBlocked, bool tcpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(RoundTripOf(milliseconds) with { BlocksUdp = udpIsBlocked, BlocksTcp = tcpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair(Impatient);
        Flow flow = await alice.ConnectAsync(bob);

        await flow.SendMixedAsync(2);

        await stage.AllShouldArriveAsync();
        alice.Associations.Should().Be(1);
    });

    [Fact]
    public Task Socket_opens_once_and_is_not_taken_for_stalled() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(RoundTripOf(700));
        (Actor alice, Actor bob) = stage.StartPair(Impatient);
        Flow flow = await alice.ConnectAsync(bob);

        await flow.Handle.OpenSocketAsync();
        await flow.SendAsync(5, Flow.Large);

        await stage.AllShouldArriveAsync();
        alice.States.Should().Equal(WireState.UsingTcp);
    });

    [Fact]
    public Task Handshake_ends_through_a_relay() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(RoundTripOf(330));
        Actor[] actors = stage.StartMany(3, Impatient);
        await Task.WhenAll(actors[..2].Select(actor => actor.ConnectAsync(actors[2])));
        stage.SetLink(actors[0], actors[1], Stage.Cut);

        Flow flow = await actors[0].ConnectAsync(actors[1]);

        flow.Handle.Route.Relays.Should().ContainSingle();
    });

    private static Link RoundTripOf(int milliseconds) => Stage.Clear with { Delay = TimeSpan.FromMilliseconds(milliseconds / 2) };
}
