using Wire.Primitives;
using Wire.Protocol;
using static Wire.Tests.Hostile.ChannelPeer;

namespace Wire.Tests.Hostile.Channels;

/// <summary>What peers put in streams and services stays within the budget, and others are still served.</summary>
public sealed class ChannelMemoryTests() : ChannelTest(new WireOptions { ReceiveBudget = Total })
{
    private const int Total = 16 * Megabyte;
    private const int MostEndedWithUnread = 16;

    // No stream here gets beyond its first credit, so all segments are small.
    private long InBuffers => (long)Node.Node.Loop.Buffers.Outstanding * BufferPool.SmallSize;

    [Fact]
    public void Thousands_of_unread_streams_stay_within_the_budget()
    {
        App.AcceptAll(Files);
        ChannelPeer[] peers = [Peer, .. Enumerable.Range(10, 7).Select(number => Associate(Node, number))];
        byte[] bytes = new byte[StreamLayout.Allowance / 2];

        Array.ForEach(peers, peer => Fill(peer, 500, id => Frame.Data(id, 0, bytes)));

        App.Streams.Count.Should().BeGreaterThan(2_000);
        peers.Should().OnlyContain(peer => peer.Raw.IsAssociated && peer.Updates.Values.Any(update => update.Revocations > 0));
        Budget.Held.Should().BeInRange(Total / 4, Budget.PoolForLanes);
        InBuffers.Should().BeInRange(Total / 4, Budget.Held);
        ShouldServe(Associate(Node, 2));
    }

    [Fact]
    public void Slots_stop_once_the_streams_alone_have_half_of_the_pool()
    {
        App.AcceptAll(Files);

        Fill(Peer, 10_000, _ => []);

        Budget.Held.Should().Be(Budget.PoolForLanes / 2);
        App.Streams.Should().HaveCount((int)(Budget.Held / 1_024) + ChannelLimits.FirstSlots);
    }

    [Theory]
    [InlineData(StreamLayout.Allowance - 1, 1, 1)]
    [InlineData(1, 3_000, 11)]
    [InlineData(0, 2, 2)]
    public void Bytes_scattered_ahead_of_gaps_take_at_most_twice_their_charge(int first, int step, int count)
    {
        App.AcceptAll(Files);

        Fill(Peer, 1_500, id => [.. Enumerable.Range(0, count).SelectMany(index => Frame.Data(id, first + (index * step), [1]))]);

        Peer.Updates.Values.Should().Contain(update => update.Revocations > 0);
        Budget.Held.Should().BeLessThanOrEqualTo(Budget.PoolForLanes / 2);
        InBuffers.Should().BeInRange(1, 2 * Budget.Held);
        ShouldServe(Associate(Node, 2));
    }

    [Fact]
    public void Bytes_beyond_revoked_credit_are_dropped_and_the_stream_goes_on_when_it_is_read()
    {
        App.AcceptAll(Files);
        byte[] bytes = [.. Enumerable.Range(0, StreamLayout.Allowance).Select(index => (byte)(index % 251))];
        Fill(Peer, 200, id => Frame.Data(id, 0, bytes));
        long last = Stream(199);
        (long held, ChannelUpdate revoked) = (Budget.Held, Peer.Updates[last]);

        Peer.Send(Frame.Data(last, 0, bytes));
        Peer.Confirm();

        (revoked.Received, revoked.Limit, revoked.Revocations).Should().Be((0, 0, 1));
        (Budget.Held, Peer.Updates[last]).Should().Be((held, revoked));

        byte[] buffer = new byte[bytes.Length];
        Task<int> read = App.Streams[^1].ReadAsync(buffer).AsTask();
        Peer.Confirm();
        Peer.Updates[last].Limit.Should().Be(bytes.Length);
        Peer.Send(Frame.Data(last, 0, bytes));
        read.IsCompletedSuccessfully.Should().BeTrue();
        buffer.AsSpan().SequenceEqual(bytes).Should().BeTrue();
    }

    [Fact]
    public void Updates_that_are_never_confirmed_do_not_pile_up()
    {
        long id = Peer.Open(Files);
        for (int count = 0; count < 2_000; count++)
        {
            Peer.Send(Peer.Next(id, [1]), Frame.Ping);
        }

        Peer.Receive().Count(frame => frame.Type == FrameType.Batch).Should().BeGreaterThan(1_000);
        Peer.TakeBatchAcks();
        Node.Platform.Advance(Time.Second);

        Peer.Confirm().Count(frame => frame.Type == FrameType.Update).Should().BeInRange(1, 30, "only the latest state is repeated");
        Peer.Updates[id].Received.Should().Be(2_000);
        Peer.Raw.Handle.Peer.Outbox.IsEmpty.Should().BeTrue();
    }

    [Fact]
    public void Unread_streams_of_ended_associations_stay_charged_until_they_are_disposed()
    {
        App.AcceptAll(Files);
        byte[] bytes = new byte[StreamLayout.Allowance];
        for (int round = 0; round < 25 && Peer.Raw.IsAssociated; round++)
        {
            Fill(Peer, 40, id => Frame.Data(id, 0, bytes));
            Peer.StartOver();
        }

        Budget.Held.Should().BeInRange(Total / 2, Budget.PoolForLanes);
        InBuffers.Should().BeInRange(Total / 4, Budget.Held);
        ShouldServe(Associate(Node, 2));

        App.Run(() => App.Streams[..^1].ForEach(stream => stream.Dispose()));
        Budget.Held.Should().BeLessThan(StreamLayout.Allowance);
    }

    [Fact]
    public void Peer_that_keeps_leaving_whole_streams_in_a_backlog_is_refused_until_they_are_accepted()
    {
        int rounds = StartOverUntilRefused(
            () => Peer.Open(Files, id => [.. Peer.Next(id, [1]), .. Frame.Update(id, ChannelFlags.Ended, finalSize: 1)]));

        rounds.Should().Be(MostEndedWithUnread);
        App.AcceptAll(Files);
        App.Streams.Should().HaveCount(rounds).And.OnlyContain(stream => stream.ReadByte() == 1);
        ShouldServe(Peer.StartOver());
    }

    [Fact]
    public void Peer_that_keeps_leaving_messages_to_a_service_is_refused_until_they_are_handled()
    {
        int rounds = StartOverUntilRefused(
            () => Peer.Send(Frame.Open(Service(0), Slow), Peer.Next(Service(0), [.. Frame.Message([1]), .. Frame.Message([2])])));

        rounds.Should().Be(MostEndedWithUnread);
        while (App.Held > 0)
        {
            App.Release();
        }

        App.Handled.Should().HaveCount(2 * rounds);
        ShouldServe(Peer.StartOver());
    }

    [Fact]
    public void Unfinished_streams_leave_the_backlog_with_their_association()
    {
        int rounds = StartOverUntilRefused(() => Peer.Open(Files, id => Peer.Next(id, [1])));
        App.AcceptAll(Files);

        rounds.Should().BeGreaterThan(MostEndedWithUnread);
        App.Streams.Should().BeEmpty();
        (Budget.Held, InBuffers).Should().Be((0, 0));
    }

    [Fact]
    public void Service_whose_handler_is_stuck_stops_giving_credit()
    {
        long id = Service(0);
        byte[] message = Frame.Message(new byte[8_188]);
        Peer.Send(Frame.Open(id, Slow), Peer.Next(id, message));
        for (long before = 0; before < Peer.SentOn(id) && before < Total;)
        {
            before = Peer.SentOn(id);
            Node.Platform.Advance(200 * Time.Millisecond);
            Peer.Confirm();
            while (Peer.SentOn(id) + message.Length <= Peer.Updates[id].Limit)
            {
                Peer.Send(Peer.Next(id, message));
            }
        }

        Peer.SentOn(id).Should().BeInRange(Megabyte, (Budget.PoolForLanes / 3) + StreamLayout.Allowance);
        Budget.Held.Should().Be(Peer.SentOn(id) - StreamLayout.Allowance);
        ShouldServe(Associate(Node, 2));
    }

    /// <summary>Opens streams as far as the slots go.</summary>
    private static void Fill(ChannelPeer peer, int streams, Func<long, byte[]> frames)
    {
        for (; streams > 0 && peer.FreeSlots > 0; peer.Confirm())
        {
            for (; streams > 0 && peer.FreeSlots > 0; streams--)
            {
                peer.Open(Files, frames);
            }
        }
    }

    private int StartOverUntilRefused(Action leaveSomething)
    {
        int rounds = 0;
        for (; rounds < 2 * MostEndedWithUnread && Peer.Raw.IsAssociated; rounds++)
        {
            leaveSomething();
            Peer.Send(Frame.Of(FrameType.Close, (long)CloseReason.GaveUp));
            Peer.StartOver();
        }

        return rounds;
    }
}
