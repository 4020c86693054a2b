using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile.Traversal;

/// <summary>Challenges and responses that try to aim a path at a stranger, or to take another pair's.</summary>
public sealed class ChallengeTests : TraversalTest
{
    private static readonly byte[] Token = [1, 2, 3, 4, 5, 6, 7, 8];

    private readonly RawPeer _honest;
    private readonly RawPeer _hostile;

    public ChallengeTests()
    {
        Start();
        (_honest, _hostile) = (NewPeer(1).Associate(), NewPeer(2).Associate());
    }

    [Fact]
    public void Endpoint_in_a_callers_challenge_is_neither_answered_nor_believed()
    {
        string ticket = Node.Node.Ticket;

        _hostile.Send(Frame.Probe(FrameType.PathChallenge, Token, Stranger));
        Node.Platform.Advance(Time.Second);

        _hostile.Receive().Should().ContainSingle(frame => frame.Type == FrameType.PathResponse)
            .Which.Body.Should().Equal([.. Token, .. Frame.Encode(_hostile.Endpoint)]);
        SentToStranger.Should().BeEmpty();
        Node.Node.ObservedEndPoint.Should().BeNull();
        Node.Node.Ticket.Should().Be(ticket);
    }

    [Fact]
    public void Shortest_challenge_from_a_forged_source_draws_at_most_three_times_its_size()
    {
        // With the present path quiet, the node also challenges the source.
        _hostile.Send(Frame.Candidates(0));
        _hostile.Handle.TrySend([1]);
        Node.Platform.Advance(2 * Time.Second);
        byte[] packet = _hostile.Seal(Frame.Of(FrameType.PathChallenge, [], Token));

        Node.Deliver(Stranger, packet);
        Node.Platform.Advance(60 * Time.Second);

        SentToStranger.Should().HaveCount(2);
        SentToStranger.Sum(sent => sent.Bytes.Length).Should().BeLessThanOrEqualTo(3 * packet.Length);
    }

    [Fact]
    public void Long_challenge_is_ignored_beside_another_frame_or_from_a_version_1_peer()
    {
        RawPeer old = NewPeer(3, Features.None).Associate();
        byte[] challenge = Frame.Probe(FrameType.PathChallenge, Token, Stranger);

        _hostile.Send([.. challenge, .. challenge]);
        old.Send(challenge);

        _hostile.Receive().Concat(old.Receive()).Should().NotContain(frame => frame.Type == FrameType.PathResponse);
    }

    [Fact]
    public void Copy_of_a_challenge_from_another_address_gets_nothing()
    {
        byte[] packet = _honest.Seal(Frame.Probe(FrameType.PathChallenge, Token, Node.Local.Local));
        Node.Deliver(_honest.Endpoint, packet);

        Node.Exchange(Stranger, packet).Should().BeEmpty();
    }

    [Fact]
    public void Response_counts_only_with_the_right_token_and_from_the_peer_that_was_challenged()
    {
        WireNodeHandle honest = _honest.Handle, hostile = _hostile.Handle;
        Frame challenge = Node.Exchange(Stranger, _honest.Seal(Frame.Ping)).SelectMany(_honest.Open).Single();
        byte[] response = Frame.Probe(FrameType.PathResponse, challenge.Body.AsSpan(..8), Node.Local.Local);

        Node.Deliver(Stranger, _hostile.Seal(response));
        Node.Deliver(Stranger, _honest.Seal(Frame.Probe(FrameType.PathResponse, Token, Node.Local.Local)));

        ShouldReach(_honest, honest);
        ShouldReach(_hostile, hostile);
        Node.Deliver(Stranger, _honest.Seal(response));
        honest.Address.Target.Should().Be(Stranger, "the true response does move the path");
    }

    [Fact]
    public void Peer_that_names_another_peers_endpoint_as_its_candidate_moves_neither_path()
    {
        WireNodeHandle honest = _honest.Handle, hostile = _hostile.Handle;
        _hostile.Send(Frame.Candidates(2, new Candidate(_honest.Endpoint, IsMapped: false)));
        Node.Platform.Advance(10 * Time.Millisecond);

        // The honest node cannot open the challenge, and says so. Nor does a mirror help.
        byte[] challenge = Node.TakeSentTo(_honest.Endpoint).Single(packet => Packet.IdOf(packet) == _hostile.AssociationId);
        Node.Deliver(_honest.Endpoint, Packet.Create(PacketType.UnknownAssociation, _hostile.AssociationId, []));
        Node.Deliver(_honest.Endpoint, challenge);
        Node.Platform.Advance(200 * Time.Millisecond);

        Node.TakeSentTo(_honest.Endpoint).Should().BeEmpty();
        ShouldReach(_honest, honest);
        ShouldReach(_hostile, hostile);
    }

    [Fact]
    public void Peer_cannot_send_candidates_in_another_peers_name_by_posing_as_its_relay()
    {
        byte[] own = _hostile.Seal(Frame.Candidates(2, StrangersPorts(1)));

        _hostile.Send(Frame.Relay(FrameType.RelayFrom, _honest.Id, Stranger, own));
        Node.Platform.Advance(Time.Second);

        SentToStranger.Should().BeEmpty();
        ShouldReach(_honest, _honest.Handle);
    }
}
