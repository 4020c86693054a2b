using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

/// <summary>Nobody can aim a node's traffic at an address by naming it or by forging it as a source.</summary>
public sealed class ThirdPartyTests : IDisposable
{
    private static readonly Endpoint Bystander = MockNode.EndpointOf(99);

    private readonly MockNode _node = new(new WireOptions { AllowRelay = true, MaxOpenSockets = 0 });
    private readonly RawPeer _peer;

    public ThirdPartyTests() => _peer = new RawPeer(_node);

    public void Dispose() => _node.Dispose();

    [Fact]
    public void Second_flight_from_an_address_that_was_not_dialled_draws_nothing_to_it()
    {
        _node.Deliver(Bystander, Answer(Dial()));
        _node.Platform.Advance(Time.Second);

        TypesSentTo(Bystander).Should().BeEmpty();
        TypesSentTo(_peer.Endpoint).Should().Contain(PacketType.ThirdFlight);
    }

    [Fact]
    public void Cookie_from_an_address_that_was_not_dialled_draws_nothing_to_it()
    {
        byte[] cookie = "sixteen bytes..."u8.ToArray();

        _node.Deliver(Bystander, Packet.Create(PacketType.Cookie, Packet.IdOf(Dial()), cookie));

        TypesSentTo(Bystander).Should().BeEmpty();
        _node.TakeSentTo(_peer.Endpoint).Should().ContainSingle().Which.Should().EndWith(cookie);
    }

    [Fact]
    public void Candidate_that_answers_is_challenged_before_data_goes_there()
    {
        Endpoint candidate = MockNode.EndpointOf(98);
        _node.Node.GetHandle(new NodeAddress(_peer.Id, candidate));
        byte[] third = _node.Exchange(candidate, Answer(Dial()))[^1];

        _node.Deliver(candidate, _peer.Verdict(third, Outcome.Accepted));
        _node.Platform.Advance(Time.Second);
        Frame[] unproven = [.. _node.TakeSentTo(candidate).SelectMany(_peer.Open)];
        unproven.Should().NotBeEmpty().And.OnlyContain(frame => frame.Type == FrameType.PathChallenge);

        _node.Deliver(candidate, _peer.Seal(Frame.Of(FrameType.PathResponse, [], unproven[^1].Body)));
        _node.TakeSentTo(candidate).SelectMany(_peer.Open).Should().Contain(frame => frame.Type == FrameType.Data);
    }

    [Fact]
    public void Advertised_address_gets_nothing_from_a_dial_that_the_peer_prompts()
    {
        _peer.Info = _peer.Info with { Features = Features.Advertises, Endpoint = Bystander };
        _peer.Associate();

        _node.Deliver(_peer.Endpoint, Packet.Create(PacketType.UnknownAssociation, _peer.AssociationId, []));
        _node.Platform.Advance(30 * Time.Second);

        TypesSentTo(Bystander).Should().BeEmpty();
        TypesSentTo(_peer.Endpoint).Should().Contain(PacketType.FirstFlight);
    }

    [Fact]
    public void Client_of_a_relay_cannot_steer_the_dial_that_the_relay_makes_for_itself()
    {
        RawPeer client = new RawPeer(_node, 2).Associate();
        byte[] first = Dial();

        client.Send(Frame.Relay(FrameType.RelayTo, _peer.Id, Bystander, [1]));
        _node.Deliver(_peer.Endpoint, Answer(first));

        TypesSentTo(Bystander).Should().BeEmpty();
        TypesSentTo(_peer.Endpoint).Should().Equal(PacketType.ThirdFlight);
    }

    [Fact]
    public void Copy_of_a_first_flight_from_another_address_is_another_handshake()
    {
        byte[] first = _peer.FirstFlight();
        byte[] toCopy = _node.Exchange(Bystander, first).Single();
        byte[] toCaller = _node.Exchange(_peer.Endpoint, first).Single();
        toCaller.Should().NotEqual(toCopy);

        _node.Deliver(_peer.Endpoint, _peer.ThirdFlight(toCaller));

        _node.ShouldServe(_peer);
        TypesSentTo(Bystander).Should().BeEmpty();
    }

    /// <summary>Makes the node dial the peer, and returns its first flight.</summary>
    private byte[] Dial()
    {
        _peer.Handle.TrySend([1]);
        _node.Platform.Settle();
        return _node.TakeSentTo(_peer.Endpoint).Single();
    }

    private byte[] Answer(byte[] firstFlight) => _peer.SecondFlight(firstFlight, (_peer.Info with { AssociationId = 7 }).ToBytes());

    private PacketType[] TypesSentTo(Endpoint remote) => [.. _node.TakeSentTo(remote).Select(packet => Packet.TypeOf(packet))];
}
