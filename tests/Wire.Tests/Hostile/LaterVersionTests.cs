using Wire.Protocol;

namespace Wire.Tests.Hostile;

public class LaterVersionTests
{
    [Fact]
    public void First_flight_of_an_unknown_version_is_rejected_even_if_too_large_for_this_one()
    {
        using var node = new MockNode();
        byte[] flight = new byte[1_400];
        Packet.Create(PacketType.FirstFlight, 5, [9]).CopyTo(flight, 0);

        node.Exchange(MockNode.EndpointOf(1), flight).Should().ContainSingle()
            .Which.Should().Equal(Packet.Create(PacketType.Reject, 5, [(byte)RejectReason.Version, Packet.Version]));
    }
}
