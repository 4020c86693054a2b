using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;

namespace Wire.Tests.Hostile;

/// <summary>One peer or one host gets no more than its share of a node.</summary>
public sealed class HoardingTests : IDisposable
{
    private const int MostEndedWithUnread = 16;

    private readonly MockNode _node = new(new WireOptions { ReceiveBudget = 1024 * 1024 });
    private readonly RawPeer _peer;

    public HoardingTests() => _peer = new RawPeer(_node);

    public void Dispose() => _node.Dispose();

    [Fact]
    public void Peer_that_keeps_starting_over_is_refused_until_its_messages_are_read()
    {
        LeaveUnreadMessagesBehind();

        StartOver().Should().Be(Outcome.Full);
        _node.ReadAll().Should().HaveCount(MostEndedWithUnread);

        StartOver().Should().Be(Outcome.Accepted);
        _node.ShouldServe(_peer);
    }

    [Fact]
    public void Peer_that_keeps_starting_over_is_refused_when_this_node_dials_too()
    {
        LeaveUnreadMessagesBehind();
        _node.Sent.Clear();
        _peer.Handle.TrySend([1]);
        _node.Platform.Settle();

        byte[] second = _peer.SecondFlight(_node.TakeSentTo(_peer.Endpoint).Single(), (_peer.Info with { AssociationId = 7 }).ToBytes());
        _node.Deliver(_peer.Endpoint, _peer.Verdict(_node.Exchange(_peer.Endpoint, second).Single(), Outcome.Accepted));

        _peer.IsAssociated.Should().BeFalse();
        _node.Undelivered.Should().ContainSingle().Which.Error.Error.Should().Be(WireError.Refused);
    }

    [Theory]
    [InlineData(2, false)]
    [InlineData(6, true)]
    public void Reservation_that_others_wait_for_is_kept_only_by_a_64th_of_the_message_at_a_time(int kibibytesPerSecond, bool isKept)
    {
        // A 64th is 64 KiB, and is due every 15 s.
        const int size = 4 * 1024 * 1024;
        RawPeer[] peers = [_peer.Associate(), new RawPeer(_node, 2).Associate()];
        Array.ForEach(peers, peer => peer.Send(peer.Next([.. Frame.Header(size), .. new byte[16 * 1024]])));
        peers[1].SendZeros(size / 2).Should().BeLessThan(size / 4, "it must wait for the reservation");

        for (int second = 0; second < 35 && _peer.IsAssociated; second++)
        {
            for (int chunk = 0; chunk < kibibytesPerSecond; chunk++)
            {
                _peer.Send(_peer.Next(new byte[1024]));
            }

            peers[1].Send(Frame.Ping);
            _node.Platform.Advance(Time.Second);
        }

        peers.Select(peer => peer.IsAssociated).Should().Equal(isKept, true);
    }

    [Fact]
    public void Host_with_many_ports_keeps_no_other_hosts_handshake_out()
    {
        byte[] honest = _peer.FirstFlight();
        byte[] junk = [.. honest.AsSpan(0, Packet.PrefixSize + 1), .. new byte[honest.Length - Packet.PrefixSize - 1]];
        List<Datagram> flights =
        [
            .. Enumerable.Range(1, 1_000).Select(port => new Datagram(PortOfCrowd(port), [.. junk])),
            new(_peer.Endpoint, honest),
        ];

        // The ports are real, so they get cookies like anyone.
        flights.ForEach(flight => _node.Enqueue(flight.Remote, flight.Bytes));
        _node.Platform.Settle();
        var cookies = _node.Sent
            .Where(sent => Packet.TypeOf(sent.Bytes) == PacketType.Cookie)
            .ToDictionary(sent => sent.Remote, sent => sent.Bytes[Packet.PrefixSize..]);
        _node.Sent.Clear();
        foreach (Datagram flight in flights.Where(flight => cookies.ContainsKey(flight.Remote)))
        {
            cookies[flight.Remote].CopyTo(FirstFlight.CookieOf(flight.Bytes));
            _node.Enqueue(flight.Remote, flight.Bytes);
        }

        _node.Platform.Settle();

        _node.Dropped(DropReason.Overloaded).Should().BePositive("the queue was full");
        _node.Deliver(_peer.Endpoint, _peer.ThirdFlight(_node.TakeSentTo(_peer.Endpoint).Should().ContainSingle().Subject));
        _node.ShouldServe(_peer);
    }

    [Fact]
    public void Host_with_many_ports_keeps_no_other_hosts_socket_out()
    {
        _peer.Associate();
        MockStream honest = _node.Platform.Call(_peer.Endpoint);
        MockStream[] crowd = [.. Enumerable.Range(1, 200).Select(port => _node.Platform.Call(PortOfCrowd(port)))];
        _node.Platform.Settle();

        honest.FeedPacket(_peer.NextHello().Seal(_peer.AssociationId, _peer.Secrets));
        _node.Platform.Settle();

        crowd.Should().Contain(caller => caller.IsClosed, "there was no room for all");
        _peer.Handle.State.Should().Be(WireState.UsingTcp);
    }

    private static Endpoint PortOfCrowd(int port) => MockNode.EndpointOf(99) with { Port = (ushort)port };

    private void LeaveUnreadMessagesBehind()
    {
        for (int count = 0; count < MostEndedWithUnread; count++)
        {
            StartOver().Should().Be(Outcome.Accepted);
            _peer.Send(_peer.Next(Frame.Message([1])));
            _peer.Send(Frame.Of(FrameType.Close, (long)CloseReason.GaveUp));
        }
    }

    private Outcome StartOver()
    {
        _node.Sent.Clear();
        _peer.DialId++;
        _peer.Info = _peer.Info with { Generation = _peer.Info.Generation + 1 };
        byte[] third = _peer.ThirdFlight(_node.Exchange(_peer.Endpoint, _peer.FirstFlight()).Single());
        Verdict.TryOpen(_node.Exchange(_peer.Endpoint, third)[0], _peer.Secrets, out Verdict verdict).Should().BeTrue();
        return verdict.Outcome;
    }
}
