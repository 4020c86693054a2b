using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;

namespace Wire.Tests.Hostile;

/// <summary>Peers that earn large windows from a quick reader, and later use all of that credit at once.</summary>
public sealed class SavedCreditTests : IDisposable
{
    private const int Budget = 2 * 1024 * 1024;

    private static readonly byte[] Message = Frame.Message(new byte[1_020]);

    private readonly MockNode _node = new(new WireOptions { ReceiveBudget = Budget });

    public void Dispose() => _node.Dispose();

    [Fact]
    public void Many_peers_fill_no_more_than_the_budget_and_their_allowances()
    {
        RawPeer[] peers = [.. Enumerable.Range(10, 20).Select(number => SaveUp(number, lanes: 1))];

        long sent = peers.Sum(peer => Spend(peer, lane: 0));

        sent.Should().BeGreaterThan(2 * Budget);
        peers.Should().OnlyContain(peer => peer.IsAssociated);
        (_node.ReadAll().Count * Message.Length).Should().BeInRange(Budget / 2, Budget + (peers.Length * StreamLayout.Allowance));
    }

    [Fact]
    public void One_peer_with_all_its_lanes_leaves_half_of_the_pool_to_others()
    {
        RawPeer peer = SaveUp(10, StreamLayout.Lanes);

        long sent = Enumerable.Range(0, StreamLayout.Lanes).Sum(lane => Spend(peer, lane));

        sent.Should().BeGreaterThan(Budget);
        _node.Local.Budget.Held.Should().Be(_node.Local.Budget.PoolForLanes / 2);
    }

    [Fact]
    public void Packet_that_is_turned_away_is_answered_but_neither_acked_nor_read_twice()
    {
        RawPeer[] peers = [.. Enumerable.Range(10, 6).Select(number => SaveUp(number, lanes: 1))];
        RawPeer last = peers[^1];
        Array.ForEach(peers[..^1], peer => Spend(peer, lane: 0));
        byte[] packet = last.Seal([.. Frame.Of(FrameType.Unreliable, [], [1]), .. Frame.Data(0, last.LimitOf(0) - 1, [0])]);

        _node.Deliver(last.Endpoint, [.. packet]);
        _node.Deliver(last.Endpoint, [.. packet]);

        last.Receive().Select(frame => frame.Type).Should().Equal(FrameType.Padding);
        last.Send(Frame.Ping);
        last.Send(Frame.Ping);
        long[] ack = last.Receive().Single(frame => frame.Type == FrameType.Ack).Numbers(3);
        (ack[0] - ack[2]).Should().Be(Packet.NumberOf(packet) + 2, "it is left out, with the ping that followed it");
        _node.ReadAll().Should().ContainSingle(message => message.IsUnreliable);
    }

    [Fact]
    public void Empty_messages_are_charged_for_their_places_in_the_queue_and_all_arrive()
    {
        RawPeer peer = SaveUp(10, lanes: 1);
        byte[] first = peer.Next(new byte[MessageHeader.MinSize]);
        const int Size = 300 * 1_024;

        // Zeros are empty messages. They wait behind the gap, and then all come in order at once.
        peer.SendZeros(Size).Should().Be(Size);
        peer.Send(first);

        _node.Local.Received.UnreadCount.Should().BeInRange(StreamLayout.Allowance / MessageHeader.MinSize, Budget / 64);
        int read = 0;
        for (int count; (count = _node.ReadAll().Count) > 0; _node.Platform.Settle())
        {
            read += count;
        }

        read.Should().Be((Size / MessageHeader.MinSize) + 1);
    }

    [Fact]
    public void Reservation_pays_for_no_later_bytes_once_its_message_is_read()
    {
        const int Size = 150_000;
        RawPeer[] peers = [.. Enumerable.Range(10, 8).Select(number => SaveUp(number, lanes: 1))];
        RawPeer last = peers[^1];
        Array.ForEach(peers[..^1], peer => peer.Send(Frame.Data(0, peer.LimitOf(0) - 1, [0])));
        long left = _node.Local.Budget.PoolForLanes - _node.Local.Budget.Held;
        peers[^2].Send(Frame.Data(0, (16 * Message.Length) + StreamLayout.Allowance + left - 1, [0]));
        long start = 16 * Message.Length;
        last.Send(last.Next(Frame.Header(Size)));
        last.Send(Frame.Data(0, start + Size, [0]));
        last.SendZeros(Size);
        _node.Local.Budget.Messages.Reserved.Should().BePositive();

        // The next packet comes before the loop has heard of the read.
        _node.Local.Received.TryReceive(out _).Should().BeTrue();
        last.Send(Frame.Data(0, start + Size + (Size * 9 / 10), [0]));

        _node.Local.Budget.Held.Should().BeLessThanOrEqualTo(_node.Local.Budget.PoolForLanes);
    }

    [Fact]
    public void Old_credit_of_one_peers_lanes_does_not_take_the_windows_of_others()
    {
        RawPeer peer = SaveUp(10, StreamLayout.Lanes);

        // Repeated bytes open the windows again, and use up no credit.
        for (int count = 0; count < 16 * StreamLayout.Lanes; count++)
        {
            peer.Send(Frame.Data(count % StreamLayout.Lanes, 0, Message));
        }

        _node.Local.Budget.Claimed.Should().BeInRange(1, _node.Local.Budget.PoolForLanes / 2);
        SaveUp(11, lanes: 1).LimitOf(0).Should().BeGreaterThan(4 * StreamLayout.Allowance);
    }

    [Theory]
    [InlineData(StreamLayout.Replies, 0)]
    [InlineData(0, StreamLayout.Replies)]
    public void Half_received_messages_and_replies_of_one_peer_leave_room_for_anothers_message(int first, int second)
    {
        const int Size = StreamLayout.Allowance + (Budget / 40);
        RawPeer hog = new RawPeer(_node, 10).Associate();
        foreach (int stream in new[] { first, second, 1 })
        {
            // The largest message that the pool takes, and last one that fills the reserve.
            ReceiveBudget budget = _node.Local.Budget;
            long free = (stream == StreamLayout.Replies ? budget.PoolForReplies : budget.PoolForLanes) - budget.Claimed;
            int size = StreamLayout.Allowance + (int)(stream == 1 ? Budget / 4 : free * 6 / 7);
            var header = new MessageHeader(stream == StreamLayout.Replies ? MessageKind.Reply : MessageKind.Message, size);
            byte[] bytes = new byte[header.Size];
            header.Write(bytes);
            hog.Send(hog.Next(bytes, stream));
            hog.SendZeros(size - 1, stream);
        }

        RawPeer other = new RawPeer(_node, 11).Associate();
        other.Send(other.Next(Frame.Header(Size)));

        other.SendZeros(Size).Should().Be(Size);
        _node.ReadAll().Should().ContainSingle();
    }

    [Fact]
    public void Idle_peer_claims_nothing_once_its_messages_are_read()
    {
        RawPeer peer = SaveUp(10, lanes: 1);
        for (int count = 0; count < 30; count++)
        {
            peer.Send(peer.Next(Message));
        }

        peer.Receive();
        peer.Send(peer.AckOfEverything());
        _node.Platform.Advance(Time.Second);

        _node.ReadAll().Should().HaveCount(30);

        _node.Local.Budget.Claimed.Should().Be(0);
    }

    private static long Spend(RawPeer peer, int lane)
    {
        long count = (peer.LimitOf(lane) / Message.Length) - 16;
        for (long sent = 0; sent < count; sent++)
        {
            peer.Send(peer.Next(Message, lane));
        }

        return count * Message.Length;
    }

    private RawPeer SaveUp(int number, int lanes)
    {
        RawPeer peer = new RawPeer(_node, number).Associate();
        for (int lane = 0; lane < lanes; lane++)
        {
            for (int count = 0; count < 16; count++)
            {
                peer.Send(peer.Next(Message, lane));
                _node.ReadAll();
            }

            peer.Receive();
            peer.Send(peer.AckOfEverything());
            _node.Platform.Advance(200 * Time.Millisecond);
        }

        return peer;
    }
}
