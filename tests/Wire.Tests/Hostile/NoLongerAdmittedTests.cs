using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

/// <summary>Admit judges new associations. A forged packet must not bring an old one before it.</summary>
public class NoLongerAdmittedTests
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Forged_unknown_association_ends_nothing(bool goesToTheJudge)
    {
        bool admits = true;
        using MockNode judge = new(new WireOptions { Admit = _ => admits }), peer = new(number: 1);
        var cable = new Cable(judge, peer);
        cable.Send(peer, judge, [1]);
        admits = false;
        long id = peer.Node.GetHandle(judge.Node.Address).Peer.Association.Id;
        (MockNode to, MockNode from) = goesToTheJudge ? (judge, peer) : (peer, judge);

        cable.RunUntil(() => to.Platform.Now > Time.Second);
        cable.Seen.Clear();
        to.Deliver(from.Local.Local, Packet.Create(PacketType.UnknownAssociation, id, []));
        cable.RunUntil(() => to.Platform.Now > 15 * Time.Second);

        cable.Seen.Should().Contain(seen => seen.Datagram.Bytes[0] == (byte)PacketType.SecondFlight);
        cable.Send(peer, judge, [2]);
        judge.Local.Associations.Find(id).Should().NotBeNull();
    }

    [Fact]
    public void Refusal_by_a_peer_that_still_holds_the_association_ends_nothing()
    {
        using var node = new MockNode();
        RawPeer peer = new RawPeer(node).Associate();
        long id = peer.AssociationId;

        byte[] first = node.Exchange(peer.Endpoint, Packet.Create(PacketType.UnknownAssociation, id, [])).Single();
        byte[] third = node.Exchange(peer.Endpoint, peer.SecondFlight(first, (peer.Info with { AssociationId = 7 }).ToBytes())).Single();
        node.Deliver(peer.Endpoint, peer.Verdict(third, Outcome.NotAdmitted));

        node.Local.Associations.Find(id).Should().NotBeNull();
    }
}
