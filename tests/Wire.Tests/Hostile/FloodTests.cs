using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

public sealed class FloodTests : IDisposable
{
    private readonly MockNode _node = new();
    private readonly byte[] _flight;
    private int _dials = 1_000;

    public FloodTests() => _flight = new RawPeer(_node, 50).FirstFlight();

    private Responder Responder => _node.Local.Handshakes.Responder;

    public void Dispose() => _node.Dispose();

    [Fact]
    public void One_turn_answers_two_first_flights_and_still_serves_an_established_peer()
    {
        RawPeer peer = new RawPeer(_node).Associate();
        Flood(20);
        _node.Enqueue(peer.Endpoint, peer.Seal(Frame.Ping));

        _node.Platform.Turn();

        Responder.Count.Should().Be(2);
        peer.Receive().Should().Contain(frame => frame.Type == FrameType.Ack);
        _node.Platform.Settle();
        Responder.Count.Should().Be(20);
    }

    [Fact]
    public void Flood_from_spoofed_addresses_leaves_bounded_state_and_an_honest_newcomer_gets_in()
    {
        RawPeer peer = new RawPeer(_node).Associate();
        using var newcomer = new MockNode(number: 2);
        WireNodeHandle handle = newcomer.Node.GetHandle(_node.Node.Address);
        handle.TrySend([1]);
        Flood(5_000);
        var cable = new Cable(_node, newcomer);

        cable.RunUntil(() =>
        {
            Flood(200);
            return handle.QueuedBytes == 0;
        });

        _node.ReadAll().Should().ContainSingle().Which.From.Id.Should().Be(newcomer.Node.Id);
        cable.Seen.Should().Contain(
            seen => seen.Datagram.Remote == newcomer.Local.Local && seen.Datagram.Bytes[0] == (byte)PacketType.Cookie);
        Responder.Count.Should().BeLessThanOrEqualTo(32);
        _node.ShouldServe(peer);
        _node.Platform.Advance(_node.Local.Settings.DeadAfter + Time.Second);
        Responder.Count.Should().Be(0);
    }

    [Fact]
    public void Under_load_a_flight_needs_the_cookie_of_its_own_address()
    {
        Flood(40);
        _node.Platform.Settle();
        var caller = new RawPeer(_node);
        byte[] flight = caller.FirstFlight();

        byte[] cookie = _node.Exchange(caller.Endpoint, flight).Single();
        Packet.TypeOf(cookie).Should().Be(PacketType.Cookie);
        cookie.Length.Should().BeLessThan(flight.Length);

        cookie.AsSpan(Packet.PrefixSize).CopyTo(FirstFlight.CookieOf(flight));
        Packet.TypeOf(_node.Exchange(MockNode.EndpointOf(99), flight).Single()).Should().Be(PacketType.Cookie);
        Packet.TypeOf(_node.Exchange(caller.Endpoint, flight).Single()).Should().Be(PacketType.SecondFlight);
    }

    [Fact]
    public void One_source_with_a_cookie_cannot_fill_the_queue()
    {
        Flood(40);
        _node.Platform.Settle();
        Endpoint source = MockNode.EndpointOf(99);
        _node.Exchange(source, _flight).Single().AsSpan(Packet.PrefixSize).CopyTo(FirstFlight.CookieOf(_flight));

        Flood(100, source);
        _node.Platform.Settle();

        _node.Dropped(DropReason.Overloaded).Should().Be(100 - 32);
    }

    [Fact]
    public void Half_open_handshakes_stay_within_their_capacity_when_every_address_is_proven()
    {
        for (int index = 0; index < HalfOpenTable.Capacity + 10; index++)
        {
            Packet.WritePrefix(_flight, PacketType.FirstFlight, index);
            CallWithCookie(MockNode.EndpointOf(97 + (index % 3)), _flight);
        }

        Responder.Count.Should().Be(HalfOpenTable.Capacity);
    }

    [Fact]
    public void One_host_holds_half_of_the_half_open_handshakes_at_most_and_pushes_out_only_its_own()
    {
        var slow = new RawPeer(_node);
        byte[] third = slow.ThirdFlight(_node.Exchange(slow.Endpoint, slow.FirstFlight()).Single());
        for (int index = 0; index < HalfOpenTable.Capacity + 10; index++)
        {
            Packet.WritePrefix(_flight, PacketType.FirstFlight, index);
            CallWithCookie(MockNode.EndpointOf(99) with { Port = (ushort)(index + 1) }, _flight);
        }

        Responder.Count.Should().Be(HalfOpenTable.MaxPerHost + 1);
        _node.Deliver(slow.Endpoint, third);
        _node.ShouldServe(slow);
    }

    [Theory]
    [InlineData(1, HalfOpenTable.MaxPerFlightAndHost)]
    [InlineData(100, HalfOpenTable.MaxPerFlight)]
    public void Recorded_first_flight_opens_only_a_few_handshakes(int hosts, int most)
    {
        for (int index = 0; index < 200; index++)
        {
            CallWithCookie(MockNode.EndpointOf(100 + (index % hosts)) with { Port = (ushort)(index + 1) }, _flight);
        }

        Responder.Count.Should().Be(most);
        _node.Dropped(DropReason.Replayed).Should().Be(200 - most);
    }

    [Fact]
    public void Caller_that_takes_its_flight_from_socket_to_socket_is_answered_on_each()
    {
        for (int index = 0; index < 20; index++)
        {
            MockStream socket = _node.Platform.Call(MockNode.EndpointOf(50) with { Port = (ushort)(index + 1) });
            socket.FeedPacket(_flight);
            _node.Platform.Settle();
            Packet.TypeOf(socket.TakePacket()).Should().Be(PacketType.SecondFlight);
        }

        Responder.Count.Should().Be(HalfOpenTable.MaxPerFlightAndHost);
    }

    [Fact]
    public void Repeats_of_flights_do_not_use_up_the_turns_share_of_new_handshakes()
    {
        RawPeer[] callers = [.. Enumerable.Range(1, 12).Select(number => new RawPeer(_node, number))];
        byte[][] thirds = [.. callers.Select(caller => caller.ThirdFlight(_node.Exchange(caller.Endpoint, caller.FirstFlight()).Single()))];
        for (int index = 0; index < 10; index++)
        {
            _node.Deliver(callers[index].Endpoint, thirds[index]);
        }

        for (int index = 0; index < 12; index++)
        {
            _node.Enqueue(callers[index].Endpoint, thirds[index]);
        }

        _node.Platform.Turn();

        callers.Should().OnlyContain(caller => caller.IsAssociated);
    }

    [Fact]
    public void One_turn_begins_two_dials_and_still_serves_an_established_peer()
    {
        RawPeer peer = new RawPeer(_node).Associate();
        for (byte index = 1; index <= 200; index++)
        {
            var id = new NodeId([index, .. new byte[NodeId.Size - 1]]);
            _node.Node.GetHandle(new NodeAddress(id, MockNode.EndpointOf(100 + index))).TrySend([1]);
        }

        int FlightsSent() => _node.Sent.Count(datagram => Packet.TypeOf(datagram.Bytes) == PacketType.FirstFlight);
        for (int turn = 1; turn <= 10; turn++)
        {
            _node.Enqueue(peer.Endpoint, peer.Seal(Frame.Ping));
            _node.Platform.Turn();
            peer.Receive().Should().Contain(frame => frame.Type == FrameType.Ack);
            FlightsSent().Should().BeLessThanOrEqualTo(2 * turn);
        }

        _node.Platform.Settle();
        FlightsSent().Should().Be(200);
    }

    private void CallWithCookie(Endpoint source, byte[] flight)
    {
        if (_node.Exchange(source, flight) is [var answer] && Packet.TypeOf(answer) == PacketType.Cookie)
        {
            answer.AsSpan(Packet.PrefixSize).CopyTo(FirstFlight.CookieOf(flight));
            _node.Exchange(source, flight);
        }
    }

    /// <summary>Without a secret nothing authenticates a first flight, so a new dial id makes a new valid one.</summary>
    private void Flood(int count, Endpoint? source = null)
    {
        for (int index = 0; index < count; index++)
        {
            Packet.WritePrefix(_flight, PacketType.FirstFlight, ++_dials);
            _node.Enqueue(source ?? MockNode.EndpointOf(_dials), _flight);
        }
    }
}
