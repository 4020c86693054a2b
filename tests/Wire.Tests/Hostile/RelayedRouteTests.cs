using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

/// <summary>What a peer can do to a node, or to its other peers, by acting as a relay.</summary>
public sealed class RelayedRouteTests : IDisposable
{
    private readonly MockNode _node = new(new WireOptions { MaxOpenSockets = 0 });
    private readonly RawPeer _relay;
    private readonly RawPeer _far;

    public RelayedRouteTests()
    {
        (_relay, _far) = (new RawPeer(_node, 1), new RawPeer(_node, 2));
        _relay.Info = _relay.Info with { Features = Features.Relays };
    }

    public void Dispose() => _node.Dispose();

    [Fact]
    public void Peer_cannot_be_its_own_relay()
    {
        _relay.Associate();
        _node.Platform.Advance(2 * Time.Second);

        _relay.Send(From(_far, _relay.Seal(Frame.Ping)));

        _node.Dropped(DropReason.Malformed).Should().Be(1);
        Carried(_relay).Should().BeEmpty();
    }

    [Fact]
    public void Two_peers_cannot_route_through_each_other_and_both_are_given_up_when_silent()
    {
        _relay.Associate();
        _far.Associate();
        _node.Platform.Advance(2 * Time.Second);

        // Both challenges are out before either is answered.
        _relay.Send(From(_far, _far.Seal(Frame.Ping)));
        _far.Send(From(_relay, _relay.Seal(Frame.Ping)));
        Frame toFar = Carried(_relay).SelectMany(_far.Open).Single(), toRelay = Carried(_far).SelectMany(_relay.Open).Single();
        _relay.Send(From(_far, _far.Seal(Response(toFar))));
        _relay.Send(Response(toRelay));

        _far.Handle.Route.Relays.Should().ContainSingle();
        _relay.Handle.Route.Relays.Should().BeEmpty();
        _node.Platform.Advance(90 * Time.Second);
        (_relay.IsAssociated, _far.IsAssociated).Should().Be((false, false));
    }

    [Fact]
    public void Caller_through_a_relay_must_be_the_node_that_the_relay_names()
    {
        var named = new RawPeer(_node, 3);
        _relay.Associate();

        _relay.Send(From(named, _far.FirstFlight()));
        _relay.Send(From(named, _far.ThirdFlight(Carried(_relay).Single())));

        _far.IsAssociated.Should().BeFalse();
        _node.Dropped(DropReason.NotAuthentic).Should().Be(1);
    }

    [Fact]
    public void Relayed_flights_are_charged_to_the_relays_proven_address_and_not_to_one_it_advertises()
    {
        _relay.Info = _relay.Info with { Features = Features.Advertises, Endpoint = _far.Endpoint };
        _relay.Associate();
        var caller = new RawPeer(_node, 3);
        byte[] flood = caller.FirstFlight(), honest = _far.FirstFlight();
        void Flood()
        {
            for (int index = 0; index < 60; index++)
            {
                Packet.WritePrefix(flood, PacketType.FirstFlight, _node.Platform.NextId());
                _node.Enqueue(_relay.Endpoint, _relay.Seal(From(caller, flood)));
            }
        }

        Flood();
        _node.Exchange(_far.Endpoint, honest).Single().AsSpan(Packet.PrefixSize).CopyTo(FirstFlight.CookieOf(honest));
        Flood();

        _node.Exchange(_far.Endpoint, honest).Select(packet => Packet.TypeOf(packet)).Should().Equal(PacketType.SecondFlight);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public void Dial_goes_on_when_a_relay_answers_by_plain_udp_with_its_own_key(int source)
    {
        byte[] first = DialUntilTheRelayIsTried();

        _node.Deliver(MockNode.EndpointOf(source), Answer(new RawPeer(_node, 3), first));
        _node.Undelivered.Should().BeEmpty();

        _node.TakeSentTo(_far.Endpoint);
        _node.Exchange(_far.Endpoint, Answer(_far, first)).Select(packet => Packet.TypeOf(packet)).Should().Equal(PacketType.ThirdFlight);
    }

    [Fact]
    public void Relay_that_brings_an_answer_and_drops_the_rest_is_tried_last_in_the_next_attempt()
    {
        _relay.Send(From(_far, Answer(_far, DialUntilTheRelayIsTried())));
        AdvanceWithLiveRelay(2_900);
        _node.TakeSentTo(_far.Endpoint);

        AdvanceWithLiveRelay(500).Should().NotContain(packet => packet[0] == (byte)PacketType.FirstFlight);
        _node.TakeSentTo(_far.Endpoint).Should().Contain(packet => packet[0] == (byte)PacketType.FirstFlight);
        AdvanceWithLiveRelay(1_500).Should().Contain(packet => packet[0] == (byte)PacketType.FirstFlight);
    }

    private static byte[] From(RawPeer far, byte[] packet) => Frame.Relay(FrameType.RelayFrom, far.Id, far.Endpoint, packet);

    private static byte[] Response(Frame challenge) => Frame.Of(FrameType.PathResponse, [], challenge.Body);

    private static byte[] Answer(RawPeer peer, byte[] firstFlight) =>
        peer.SecondFlight(firstFlight, (peer.Info with { AssociationId = 7 }).ToBytes());

    private static byte[][] Carried(RawPeer relay) =>
        [.. relay.Receive()
            .Where(frame => frame.Type == FrameType.RelayTo)
            .Select(frame => frame.Body[(NodeId.Size + Endpoint.EncodedSize)..])];

    private byte[] DialUntilTheRelayIsTried()
    {
        _relay.Associate();
        _far.Handle.TrySend([1]);
        return AdvanceWithLiveRelay(1_600)[0];
    }

    /// <summary>Returns what the relay was asked to carry.</summary>
    private List<byte[]> AdvanceWithLiveRelay(int milliseconds)
    {
        List<byte[]> carried = [];
        for (int step = 0; step < milliseconds / 10; step++)
        {
            _node.Platform.Advance(10 * Time.Millisecond);
            carried.AddRange(Carried(_relay));
            _relay.Send(_relay.AckOfEverything());
        }

        return carried;
    }
}
