namespace Wire.Testing.Tests.FieldFaults;

public class MovedPeerTests
{
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Peer_that_returns_on_a_new_address_is_answered_after_a_connect(bool withId) => Stage.RunAsync(async stage =>
    {
        var options = new WireOptions { Key = NodeKey.Generate() };
        Actor alice = stage.Start(), bob = stage.Start(options);
        await alice.ConnectAsync(bob);
        stage.Network.Partition(bob.Host);
        stage.Simulation.Crash(bob.Node);
        WireNode moved = stage.Simulation.StartNode(options with { InlineReceiver = message => message.TryReply([7]) });

        WireNodeHandle handle = await alice.Node.ConnectAsync($"{(withId ? moved.Address : moved.Address.EndPoint)}");
        ReadOnlyMemory<byte> reply = await handle.RequestAsync(new byte[1]);

        reply.ToArray().Should().Equal(7);
        handle.Address.Should().Be(moved.Address);
    });
}
