using Wire.Primitives;
using Wire.Protocol;
using static Wire.Tests.Hostile.ChannelPeer;

namespace Wire.Tests.Hostile.Channels;

/// <summary>A peer gets no more streams, channels or handlers than its limits, whatever it opens, aborts or leaves unconfirmed.</summary>
public sealed class ChannelLimitTests() : ChannelTest(new WireOptions { MaxStreams = MaxStreams, MaxConcurrentRequests = MaxRequests })
{
    private const int MaxStreams = 200;
    private const int MaxRequests = 4;

    [Fact]
    public void Streams_that_are_opened_and_aborted_at_once_reach_no_listener_and_leave_nothing()
    {
        App.AcceptAll(Files);

        int opened = OpenWhileThereAreSlots(2_000, () => Peer.Open(Files, id => [.. Peer.Next(id, [1]), .. Frame.Update(id, Aborted)]));

        opened.Should().Be(2_000);
        App.Streams.Should().BeEmpty();
        ShouldHoldNothing();
    }

    [Fact]
    public void Streams_that_are_aborted_in_the_backlog_leave_it()
    {
        int opened = OpenWhileThereAreSlots(1_000, () => Peer.Send(Frame.Update(Peer.Open(Files, id => Peer.Next(id, [1])), Aborted)));
        App.AcceptAll(Files);

        opened.Should().Be(1_000);
        App.Streams.Should().BeEmpty();
        ShouldHoldNothing();
    }

    [Fact]
    public void Stream_that_is_aborted_once_accepted_keeps_its_slot_until_it_is_disposed()
    {
        App.AcceptAll(Files);
        int OpenAndAbort() => OpenWhileThereAreSlots(1_000, () => Peer.Send(Frame.Update(Peer.Open(Files), Aborted)));

        OpenAndAbort().Should().Be(MaxStreams);
        App.Streams.Should().HaveCount(MaxStreams);

        App.Run(() => App.Streams[..3].ForEach(stream => stream.Dispose()));
        OpenAndAbort().Should().Be(3);

        Peer.Open(Files);
        Peer.Raw.IsAssociated.Should().BeFalse();
        App.Streams.Should().HaveCount(MaxStreams + 3);
    }

    [Fact]
    public void Starting_over_gets_no_more_streams_to_the_application_than_it_has_disposed()
    {
        App.AcceptAll(Files);
        for (int round = 0; round < 5; round++)
        {
            Peer.StartOver();
            OpenWhileThereAreSlots(100, () => Peer.Open(Files, id => Frame.Update(id, ChannelFlags.Ended))).Should().Be(100);
        }

        App.Streams.Should().HaveCount(MaxStreams);
        App.Run(() => App.Streams[..3].ForEach(stream => stream.Dispose()));

        App.Streams.Should().HaveCount(MaxStreams + 3);
    }

    [Fact]
    public void Backlog_of_one_name_takes_128_streams_and_leaves_other_names_room()
    {
        App.Listen("other");
        OpenWhileThereAreSlots(ChannelLimits.Backlog, () => Peer.Open(Files));
        Peer.Confirm();
        long other = Peer.Open("other");
        App.Accept("other");
        App.Accept(Files);
        Node.Platform.Settle();
        Peer.Open(Files);
        Peer.Confirm();
        Peer.Updates[other].Flags.Should().Be(ChannelFlags.Accepted);
        Peer.FreeSlots.Should().BePositive();

        Peer.Open(Files);

        ErrorOf(App.Streams[0].ReadsClosed).Message.Should().Contain("more streams than it may");
    }

    [Fact]
    public void Refusals_that_are_never_confirmed_keep_their_slots()
    {
        for (int second = 0; second < 5; second++)
        {
            while (Peer.FreeSlots > 0)
            {
                Peer.Open(Nobody);
            }

            Peer.Send(Peer.Raw.AckOfLastRun());
            Node.Platform.Advance(Time.Second);
            Peer.Receive();
        }

        Peer.Slots.Should().Be(MaxStreams);
        Peer.Updates.Values.Should().HaveCount(MaxStreams).And.OnlyContain(update => update.Flags == ChannelFlags.Refused);
        Budget.Held.Should().BeInRange(1, MaxStreams * 1_024);

        Peer.Confirm();
        Peer.FreeSlots.Should().BePositive();
        ShouldHoldNothing();
    }

    [Fact]
    public void Refused_service_channels_count_only_until_the_refusal_is_confirmed()
    {
        for (int round = 0; round < 3; round++)
        {
            Peer.Send([.. Enumerable.Range(round * ChannelLimits.Services, ChannelLimits.Services)
                .Select(number => (byte[])[.. Frame.Open(Service(number), $"name {number}"), .. Peer.Next(Service(number), [0])])]);
            Peer.Confirm();
        }

        Peer.Updates.Values.Should().HaveCount(3 * ChannelLimits.Services).And.OnlyContain(update => update.Flags == ChannelFlags.Refused);
        ShouldHoldNothing();
    }

    [Fact]
    public void Requests_that_are_cancelled_in_a_loop_start_no_more_handlers()
    {
        Peer.Send(Frame.Open(Service(0), Slow));
        for (int id = 0; id < 1_000; id++)
        {
            Peer.Send(Peer.Next(Service(0), Frame.Request(id, [])));
            Peer.Send(Peer.Raw.Next(Frame.Request(id, [(byte)NoticeKind.Cancelled], MessageKind.Reserved), StreamLayout.Replies));
        }

        App.Held.Should().Be(MaxRequests);
        App.Release();

        App.Handled.Should().HaveCount(MaxRequests, "those that were cancelled in the queue never start");
        RepliesIn(Peer.Confirm()).Should().BeEmpty();
        ShouldHoldNothing();
    }

    [Fact]
    public void Requests_that_share_an_id_start_no_more_handlers()
    {
        Peer.Send(Frame.Open(Service(0), Slow), Peer.Next(Service(0), Frame.Request(1, [])));
        for (int count = 1; count < 100; count++)
        {
            Peer.Send(Peer.Next(Service(0), Frame.Request(1, [])));
        }

        App.Held.Should().Be(MaxRequests);
        App.Release();

        App.Held.Should().Be(1, "each request has cancelled the one before it");
    }

    [Fact]
    public void Starting_over_starts_no_more_handlers()
    {
        for (int round = 0; round < 10; round++)
        {
            SendRequests(Slow, 10);
            Peer.StartOver().Raw.IsAssociated.Should().BeTrue();
        }

        App.Handled.Should().HaveCount(MaxRequests);
    }

    [Fact]
    public void Peer_that_takes_no_replies_starts_no_more_handlers_once_their_queue_is_full()
    {
        const string name = "large";
        byte[] reply = new byte[Megabyte];
        App.Serve(name, (request, token) => request.ReplyAsync(reply, token));

        SendRequests(name, 500);

        int queued = Node.Local.Settings.MaxQueuedBytes / Megabyte;
        App.Handled.Count.Should().BeInRange(MaxRequests + 1, MaxRequests + queued + 1);
        Peer.Send(Frame.Of(FrameType.Close, (long)CloseReason.GaveUp));
    }

    private void SendRequests(string name, int count) =>
        Peer.Send([Frame.Open(Service(0), name), .. Enumerable.Range(0, count).Select(id => Peer.Next(Service(0), Frame.Request(id, [])))]);

    private int OpenWhileThereAreSlots(int most, Action open)
    {
        int count = 0;
        for (; count < most; count++)
        {
            _ = Peer.FreeSlots > 0 ? null : Peer.Confirm();
            if (Peer.FreeSlots == 0)
            {
                break;
            }

            open();
        }

        return count;
    }

    private void ShouldHoldNothing()
    {
        Peer.Confirm();
        Peer.Raw.IsAssociated.Should().BeTrue();
        (Budget.Held, Node.Node.Loop.Buffers.Outstanding).Should().Be((0, 0));
        Peer.Raw.Handle.Peer.Association.Channels.HasStreams.Should().BeFalse();
    }
}
