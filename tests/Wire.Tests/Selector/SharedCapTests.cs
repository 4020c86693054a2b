using Wire.Primitives;
using Wire.Tests.Hostile;

namespace Wire.Tests.Selector;

public class SharedCapTests
{
    [Fact]
    public void Silent_peer_is_given_up_on_a_shared_loop_that_allows_no_sockets()
    {
        var platform = new MockPlatform(seed: 1);
        using var selector = new SelectorManager(platform, maxOpenSockets: 0);
        using var node = WireNode.Start(new WireOptions { Listen = MockNode.EndpointOf(0).ToString(), Selector = selector }, platform);
        List<UndeliveredEventArgs> returned = [];
        node.Undelivered += (_, message) => returned.Add(message);
        WireNodeHandle silent = node.GetHandle(new NodeAddress(NodeId.FromPublicKey(MockNode.KeyOf(1).PublicKey), MockNode.EndpointOf(1)));

        silent.TrySend([4, 2]);
        platform.Advance(11 * Time.Second);

        silent.Liveness.Should().Be(Liveness.Dead);
        returned.Should().ContainSingle().Which.Error.Error.Should().Be(WireError.PeerSilent);
        returned[0].Payload.ToArray().Should().Equal(4, 2);
        platform.Streams.Should().BeEmpty();
    }
}
