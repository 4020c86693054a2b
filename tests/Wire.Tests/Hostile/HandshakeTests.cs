using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

public sealed class HandshakeTests : IDisposable
{
    private readonly MockNode _node = new(new WireOptions { MaxOpenSockets = 0 });
    private readonly MockNode _other = new(new WireOptions { MaxOpenSockets = 0 }, number: 2);
    private readonly RawPeer _caller;

    public HandshakeTests() => _caller = new RawPeer(_node);

    public void Dispose()
    {
        _node.Dispose();
        _other.Dispose();
    }

    [Fact]
    public void First_flight_draws_one_answer_of_at_most_three_times_its_size_however_long_the_node_waits()
    {
        byte[] flight = _caller.FirstFlight();

        _node.Deliver(_caller.Endpoint, flight);
        _node.Platform.Advance(60 * Time.Second);

        flight.Should().HaveCount(FirstFlight.MinSize);
        _node.Sent.Should().ContainSingle().Which.Bytes.Length.Should().BeLessThanOrEqualTo(3 * flight.Length);
        _node.Exchange(_caller.Endpoint, flight.AsSpan(..^1)).Should().ContainSingle("a shorter flight adds no answer to that one");
    }

    [Fact]
    public void Third_flight_with_a_spoofed_source_makes_no_association()
    {
        Endpoint spoofed = MockNode.EndpointOf(99);
        _caller.Info = _caller.Info with { Endpoint = spoofed };
        byte[] third = _caller.ThirdFlight(_node.Exchange(_caller.Endpoint, _caller.FirstFlight()).Single());

        _node.Deliver(spoofed, third);
        byte[] message = _caller.Seal(_caller.Next(Frame.Message([])));
        _node.Deliver(spoofed, message);
        _node.Platform.Advance(60 * Time.Second);

        _node.ReadAll().Should().BeEmpty();
        _node.TakeSentTo(spoofed).Select(packet => Packet.TypeOf(packet)).Should().Equal(PacketType.UnknownAssociation);
    }

    [Fact]
    public void Repeated_flights_get_the_same_answers_and_make_one_association()
    {
        byte[] first = _caller.FirstFlight();
        byte[] second = _node.Exchange(_caller.Endpoint, first).Single();
        _node.Exchange(_caller.Endpoint, first).Single().Should().Equal(second);

        byte[] third = _caller.ThirdFlight(second);
        byte[] verdict = _node.Exchange(_caller.Endpoint, third)[0];
        _node.Exchange(_caller.Endpoint, third).Single().Should().Equal(verdict);

        _node.Log.Where(line => line.Id.Name == nameof(Log.Associated)).Should().ContainSingle();
        _node.ShouldServe(_caller);
    }

    [Fact]
    public void Recorded_handshake_played_again_gains_nothing()
    {
        byte[] first = _caller.FirstFlight();
        byte[] third = _caller.ThirdFlight(_node.Exchange(_caller.Endpoint, first).Single());
        _node.Deliver(_caller.Endpoint, third);
        _node.ShouldServe(_caller);

        _node.Deliver(_caller.Endpoint, first);
        _node.Deliver(_caller.Endpoint, third);
        _node.Log.Where(line => line.Id.Name == nameof(Log.Associated)).Should().ContainSingle();
        _caller.IsAssociated.Should().BeTrue();
        _node.ShouldServe(_caller);
    }

    [Fact]
    public void Damaged_third_flight_does_not_spoil_the_real_one()
    {
        byte[] third = _caller.ThirdFlight(_node.Exchange(_caller.Endpoint, _caller.FirstFlight()).Single());

        _node.Exchange(_caller.Endpoint, third.WithBitFlipped((8 * third.Length) - 1)).Should().BeEmpty();
        _node.Deliver(_caller.Endpoint, third);

        _node.ShouldServe(_caller);
    }

    [Theory]
    [InlineData((byte)PacketType.FirstFlight, false)]
    [InlineData((byte)PacketType.SecondFlight, false)]
    [InlineData((byte)PacketType.ThirdFlight, false)]
    [InlineData((byte)PacketType.ThirdFlight, true)]
    [InlineData((byte)PacketType.Verdict, true)]
    public void Handshake_survives_losing_a_flight_three_times_while_all_else_comes_twice(byte type, bool isVersion1)
    {
        using var other = new MockNode(new WireOptions { MaxOpenSockets = 0, IsVersion1 = isVersion1 }, number: 3);
        int lost = 0;

        new Cable(_node, other) { Copies = datagram => datagram.Bytes[0] == type && lost++ < 3 ? 0 : 2 }.Send(_node, other, [1]);

        lost.Should().BeGreaterThan(3);
    }

    [Fact]
    public void Crossed_handshakes_end_in_one_association_whichever_of_their_packets_is_lost()
    {
        for (int victim = 0; victim <= 10; victim++)
        {
            using MockNode left = new(number: 3, run: victim), right = new(number: 4, run: victim);
            WireNodeHandle[] handles = [left.Node.GetHandle(right.Node.Address), right.Node.GetHandle(left.Node.Address)];
            Array.ForEach(handles, handle => handle.TrySend([1]));
            int count = 0;

            new Cable(left, right) { Copies = _ => ++count == victim ? 0 : 1 }
                .RunUntil(() => handles.All(handle => handle.QueuedBytes == 0));

            (left.ReadAll().Count, right.ReadAll().Count).Should().Be((1, 1));
            handles[0].Peer.Association.Id.Should().Be(handles[1].Peer.Association.Id);
        }
    }

    [Fact]
    public void Forged_claim_that_the_association_is_unknown_ends_nothing()
    {
        var cable = new Cable(_node, _other);
        cable.Send(_node, _other, [1]);
        WireNodeHandle handle = _node.Node.GetHandle(_other.Node.Address);
        long id = handle.Peer.Association.Id;
        int forged = 0;

        cable.RunUntil(() =>
        {
            _node.Enqueue(_other.Local.Local, Packet.Create(PacketType.UnknownAssociation, id, []));
            return ++forged == 500;
        });
        cable.Send(_node, _other, [2]);

        handle.Peer.Association.Id.Should().Be(id);
        cable.Seen.Count(seen => seen.Datagram.Bytes[0] == (byte)PacketType.FirstFlight)
            .Should().BeInRange(2, 12, "claims prompt handshakes at a limited rate");
    }

    [Fact]
    public void Unknown_feature_bits_and_trailing_bytes_are_skipped()
    {
        byte[] info = [.. (_caller.Info with { Features = (Features)0xFFFF_FF00 }).ToBytes(), 1, 2, 3];

        _node.Deliver(_caller.Endpoint, _caller.ThirdFlight(_node.Exchange(_caller.Endpoint, _caller.FirstFlight()).Single(), info));

        _node.ShouldServe(_caller);
    }

    [Fact]
    public void Chosen_id_is_not_believed_without_a_secret()
    {
        _caller.Info = _caller.Info with { Features = Features.ChosenId, Id = _other.Node.Id };

        _node.ShouldServe(_caller.Associate());
    }

    [Theory]
    [InlineData(0)]
    [InlineData(23)]
    [InlineData(32)]
    public void Key_lifetime_that_no_schedule_takes_is_dropped(byte log2)
    {
        byte[] info = (_caller.Info with { KeyLifetimeLog2 = log2 }).ToBytes();

        _node.Deliver(_caller.Endpoint, _caller.ThirdFlight(_node.Exchange(_caller.Endpoint, _caller.FirstFlight()).Single(), info));

        _node.Dropped(DropReason.NotAuthentic).Should().Be(1);
    }

    [Fact]
    public void Unknown_version_is_answered_with_the_known_one()
    {
        byte[] flight = _caller.FirstFlight();
        flight[Packet.PrefixSize] = 9;

        _node.Exchange(_caller.Endpoint, flight).Single()
            .Should().Equal(Packet.Create(PacketType.Reject, _caller.DialId, [(byte)RejectReason.Version, Packet.Version]));

        _node.Dropped(DropReason.UnknownVersion).Should().Be(1);
    }

    [Fact]
    public void Sender_gets_an_error_that_names_both_versions()
    {
        _caller.Handle.TrySend([1]);
        for (int round = 0; round < 150; round++)
        {
            foreach (byte[] flight in _node.TakeSentTo(_caller.Endpoint))
            {
                _node.Enqueue(_caller.Endpoint, Packet.Create(PacketType.Reject, Packet.IdOf(flight), [(byte)RejectReason.Version, 9]));
            }

            _node.Platform.Advance(100 * Time.Millisecond);
        }

        WireException error = _node.Undelivered.Single().Error;
        error.Error.Should().Be(WireError.VersionMismatch);
        error.Message.Should().Contain("version 9").And.Contain("version 1");
    }
}
