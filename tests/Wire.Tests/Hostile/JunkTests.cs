using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

public sealed class JunkTests : IDisposable
{
    private static readonly Endpoint Stranger = MockNode.EndpointOf(99);

    private readonly MockNode _node = new();
    private readonly RawPeer _peer;

    public JunkTests() => _peer = new RawPeer(_node).Associate();

    public void Dispose() => _node.Dispose();

    [Fact]
    public void Random_and_empty_datagrams_are_dropped_and_never_draw_more_than_they_brought()
    {
        var random = new Random(1);
        for (int index = 0; index < 3_000; index++)
        {
            byte[] junk = new byte[index % 1_500];
            random.NextBytes(junk);
            if (junk.Length > 0)
            {
                junk[0] %= 12;
            }

            _node.Exchange(Stranger, junk).Sum(answer => answer.Length).Should().BeLessThanOrEqualTo(junk.Length);
        }

        // A claim that an association is unknown is the one packet that is ignored without being counted.
        _node.DroppedInAll().Should().BeGreaterThan(2_700);
        _node.Local.Handshakes.Responder.Count.Should().Be(0);
        _node.ShouldServe(_peer);
    }

    [Fact]
    public void Every_cut_and_every_flipped_bit_of_a_packet_is_dropped_and_leaves_its_number_free()
    {
        byte[] packet = _peer.Seal(_peer.Next(Frame.Message([7])));
        byte[][] damaged =
        [
            .. Enumerable.Range(0, packet.Length).Select(length => packet[..length]),
            .. Enumerable.Range(0, 8 * packet.Length).Select(packet.WithBitFlipped),
        ];

        Array.ForEach(damaged, bytes => _node.Deliver(_peer.Endpoint, bytes));

        _node.DroppedInAll().Should().Be(damaged.Length);
        _node.ReadAll().Should().BeEmpty();
        _node.Deliver(_peer.Endpoint, packet);
        _node.ReadAll().Should().ContainSingle();
    }

    [Fact]
    public void Public_key_that_is_not_on_the_curve_is_dropped()
    {
        byte[] flight = new RawPeer(_node, 2).FirstFlight().WithBitFlipped(8 * (Packet.PrefixSize + 30));

        _node.Exchange(Stranger, flight).Select(answer => Packet.TypeOf(answer)).Should().Equal(PacketType.Reject);

        _node.Dropped(DropReason.NotAuthentic).Should().Be(1);
        _node.Local.Handshakes.Responder.Count.Should().Be(0);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(5_000)]
    public void Replayed_datagram_delivers_nothing_and_draws_no_answer(int packetsLater)
    {
        // An unreliable message has no offset, so only the replay window stands between it and a second delivery.
        byte[] recorded = _peer.Seal(Frame.Of(FrameType.Unreliable, [], [1]));
        _node.Deliver(_peer.Endpoint, recorded);
        _peer.Sealer.SkipTo(_peer.Sealer.NextNumber + packetsLater);
        _peer.Send(Frame.Ping);
        _node.Sent.Clear();

        _node.Deliver(_peer.Endpoint, recorded);
        _node.Deliver(Stranger, recorded);

        _node.Sent.Should().BeEmpty();
        _node.Dropped(DropReason.Replayed).Should().Be(2);
        _node.ReadAll().Should().ContainSingle();
    }

    [Fact]
    public void Junk_is_counted_in_full_and_logged_once_in_ten_seconds_without_being_quoted()
    {
        _node.Log.Clear();
        for (int index = 0; index < 2_500; index++)
        {
            _node.Deliver(Stranger, "forged log line\n"u8);
            _node.Platform.Advance(10 * Time.Millisecond);
        }

        _node.Dropped(DropReason.Malformed).Should().Be(2_500);
        _node.Log.Select(line => line.Text())
            .Should().HaveCount(3).And.OnlyContain(text => text.StartsWith("Dropped") && !text.Contains("forged"));
    }

    [Fact]
    public void Packet_for_an_unknown_association_draws_a_smaller_answer_which_itself_draws_none()
    {
        byte[] packet = Packet.Create(PacketType.Transport, 5, new byte[Packet.TransportOverhead - Packet.PrefixSize]);

        byte[] answer = _node.Exchange(Stranger, packet).Single();

        Packet.TypeOf(answer).Should().Be(PacketType.UnknownAssociation);
        answer.Length.Should().BeLessThan(packet.Length);
        _node.Exchange(Stranger, answer).Should().BeEmpty();
    }

    [Fact]
    public void Authentic_packet_with_a_spoofed_source_draws_at_most_three_times_its_size_and_moves_nothing()
    {
        _peer.Handle.TrySend(new byte[20_000]);
        byte[][] frames =
        [
            Frame.Of(FrameType.Padding),
            Frame.Ping,
            Frame.Of(FrameType.PathChallenge, [], new byte[8]),
            [.. Enumerable.Repeat(Frame.Of(FrameType.PathChallenge, [], new byte[8]), 50).SelectMany(frame => frame)],
        ];
        foreach (byte[] packet in frames.Select(bytes => _peer.Seal(bytes)))
        {
            _node.Deliver(Stranger, packet);
            _node.Platform.Advance(Time.Second);
            _node.TakeSentTo(Stranger).Sum(answer => answer.Length).Should().BeInRange(1, 3 * packet.Length);
        }

        _peer.Handle.Peer.Association.Datagrams.Path.Value.Remote.Should().Be(_peer.Endpoint);
    }

    [Fact]
    public void New_address_is_used_only_after_it_echoes_the_challenge()
    {
        Frame challenge = _node.Exchange(Stranger, _peer.Seal(Frame.Ping)).SelectMany(_peer.Open).Single();
        Endpoint Current() => _peer.Handle.Peer.Association.Datagrams.Path.Value.Remote;

        _node.Deliver(Stranger, _peer.Seal(Frame.Of(FrameType.PathResponse, [], challenge.Body.WithBitFlipped(0))));
        Current().Should().Be(_peer.Endpoint);

        _node.Deliver(Stranger, _peer.Seal(Frame.Of(FrameType.PathResponse, [], challenge.Body)));
        Current().Should().Be(Stranger);
    }
}
