namespace Wire.Tests.Loopback;

public class TwinTests
{
    [Fact]
    public async Task Connecting_to_another_node_with_the_same_key_fails_and_to_oneself_does_not()
    {
        var options = new WireOptions { Key = NodeKey.Generate(), DeadAfter = TimeSpan.FromMinutes(1) };
        await using WireNode node = WireNode.Start(options), twin = WireNode.Start(options);

        var error = await Assert.ThrowsAsync<WireException>(() => node.ConnectAsync(twin.Address.EndPoint.ToString()));

        (error.Error, error.Message.Contains("Key of its own")).Should().Be((WireError.WrongPeer, true));
        (await node.ConnectAsync(node.Address.EndPoint.ToString())).Should().BeSameAs(node.Self);
    }
}
