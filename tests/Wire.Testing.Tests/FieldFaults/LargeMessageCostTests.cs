using Wire.Primitives;

namespace Wire.Testing.Tests.FieldFaults;

public class LargeMessageCostTests
{
    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public Task Large_message_is_sent_and_acknowledged_in_linear_work(int sockets) => Stage.RunAsync(async stage =>
    {
        const int Segments = 512;
        var options = new WireOptions { MaxOpenSockets = sockets };
        WireNode alice = stage.Simulation.StartNode(options), bob = stage.Simulation.StartNode(options);
        stage.Network.SetLinks(new Link { BitsPerSecond = 1_000_000_000, Loss = 0.001 });
        WireNodeHandle toBob = alice.GetHandle(bob.Address);

        await toBob.SendAsync(new byte[Segments * BufferPool.LargeSize]);
        await toBob.FlushAsync();

        // A walk from the head at each acknowledgement would follow some 256 links for each.
        toBob.Peer.Outbox[0].Messages.LinksFollowed.Should().BeInRange(Segments / 2, Segments * 8);
    }, seeds: 1);
}
