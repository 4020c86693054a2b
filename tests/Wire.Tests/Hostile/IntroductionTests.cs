using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

/// <summary>What a relay's client can do with the endpoint that it gives for another node.</summary>
public sealed class IntroductionTests : IDisposable
{
    private static readonly Endpoint Hint = MockNode.EndpointOf(99);

    private readonly MockNode _node = new(new WireOptions { AllowRelay = true, MaxOpenSockets = 0 });
    private readonly RawPeer _client;
    private readonly RawPeer _target;

    public IntroductionTests() => (_client, _target) = (new RawPeer(_node, 1).Associate(), new RawPeer(_node, 2));

    public void Dispose() => _node.Dispose();

    [Fact]
    public void Hint_is_never_published_or_trusted()
    {
        _client.Send(RelayTo(_target.Id));
        _node.Node.GetPeers().Should().ContainSingle().Which.Id.Should().Be(_client.Id);

        PassTheHandshakeOn();

        WireNodeHandle handle = _node.Node.GetPeers().Single(peer => peer.Id == _target.Id);
        handle.Address.Target.Should().Be(_target.Endpoint);
        handle.Peer.Paths.Trusted.Should().NotContain(Hint);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Relay_leaves_the_hint_for_the_peers_own_endpoint_and_is_not_pulled_back(bool isNamed)
    {
        if (isNamed)
        {
            _target.Info = _target.Info with { Endpoint = MockNode.EndpointOf(77) };
            _ = _target.Handle;
        }

        _client.Send(RelayTo(_target.Id));
        _node.TakeSentTo(_target.Endpoint).Should().HaveCount(isNamed ? 1 : 0);
        PassTheHandshakeOn();
        EchoChallenges(Hint);
        _node.Platform.Advance(Time.Millisecond);
        EchoChallenges(_target.Endpoint);

        Endpoint otherPort = Hint with { Port = 1 };
        _node.Deliver(otherPort, _target.Seal(Frame.Ping));
        EchoChallenges(otherPort);

        _node.Local.Associations.Find(_target.AssociationId).Datagrams.Path.Value.Remote.Should().Be(_target.Endpoint);
        _target.Handle.Address.Target.Should().Be(_target.Endpoint);
    }

    [Fact]
    public void Packet_with_many_requests_draws_at_most_three_times_its_size()
    {
        byte[] packet = _client.Seal([.. Enumerable.Range(1, 16)
            .SelectMany(index => RelayTo(new NodeId([(byte)index, .. new byte[NodeId.Size - 1]])))]);

        _node.Deliver(_client.Endpoint, packet);

        BytesSentToHint().Should().BeInRange(1, 3 * packet.Length);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Forged_answers_draw_at_most_three_times_what_was_sent(bool withVerdict)
    {
        int sent = 0;
        void Send(Endpoint from, byte[] packet)
        {
            sent += packet.Length;
            _node.Deliver(from, packet);
        }

        // The client learns the flight by asking for it once itself.
        _target.Info = _target.Info with { Endpoint = Hint with { Port = 1 } };
        Send(_client.Endpoint, _client.Seal(Frame.Relay(FrameType.RelayTo, _target.Id, _target.Endpoint, [])));
        Send(_client.Endpoint, _client.Seal(RelayTo(_target.Id)));
        byte[] first = _node.TakeSentTo(_target.Endpoint).Single();
        for (int cookies = 0; cookies < 5; cookies++)
        {
            Send(Hint, Packet.Create(PacketType.Cookie, Packet.IdOf(first), [(byte)cookies, .. new byte[15]]));
        }

        Send(Hint, Answer(first));
        if (withVerdict)
        {
            Send(Hint, _target.Verdict(_node.Sent.Last(datagram => datagram.Remote == Hint).Bytes, Outcome.Accepted));
            _target.IsAssociated.Should().BeTrue();
        }

        BytesSentToHint().Should().BeInRange(first.Length, 3 * sent);
    }

    private static byte[] RelayTo(NodeId id) => Frame.Relay(FrameType.RelayTo, id, Hint, []);

    private byte[] Answer(byte[] firstFlight) => _target.SecondFlight(firstFlight, (_target.Info with { AssociationId = 7 }).ToBytes());

    private void PassTheHandshakeOn()
    {
        byte[] third = _node.Exchange(Hint, Answer(_node.TakeSentTo(Hint).Single())).Single();
        _node.Deliver(Hint, _target.Verdict(third, Outcome.Accepted));
    }

    private void EchoChallenges(Endpoint at)
    {
        foreach (Frame challenge in _node.TakeSentTo(at).SelectMany(_target.Open).Where(frame => frame.Type == FrameType.PathChallenge))
        {
            _node.Deliver(at, _target.Seal(Frame.Of(FrameType.PathResponse, [], challenge.Body)));
        }
    }

    private int BytesSentToHint()
    {
        _node.Platform.Advance(90 * Time.Second);
        return _node.Sent.Where(datagram => datagram.Remote.Host == Hint.Host).Sum(datagram => datagram.Bytes.Length);
    }
}
