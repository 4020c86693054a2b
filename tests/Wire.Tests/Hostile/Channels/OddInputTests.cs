using System.Diagnostics;
using System.Text;
using Wire.Primitives;
using Wire.Protocol;
using static Wire.Tests.Hostile.ChannelPeer;

namespace Wire.Tests.Hostile.Channels;

/// <summary>What is late, strange or from another release, and yet no violation.</summary>
public sealed class OddInputTests() : ChannelTest(new WireOptions { MaxMessageSize = Largest })
{
    private const int Largest = 4_000;

    [Fact]
    public void Second_open_of_a_live_channel_changes_nothing_whatever_its_name()
    {
        App.AcceptAll(Files);
        long id = Peer.Open(Files);
        Peer.Send(Frame.Open(Service(0), Echo));

        Peer.Send(Frame.Open(id, Files), Frame.Open(id, Nobody), Frame.Open(Service(0), Echo), Frame.Open(Service(0), Slow));
        Peer.Send(Peer.Next(id, [7]), Peer.Next(Service(0), Frame.Message([8])));

        App.Streams.Should().ContainSingle().Which.ReadByte().Should().Be(7);
        App.Handled.Should().ContainSingle().Which.Service.Should().Be(Echo);
    }

    [Fact]
    public void Late_copy_of_a_whole_stream_does_not_open_it_again()
    {
        App.AcceptAll(Files);
        long id = Peer.NextStream();
        byte[][] first = [Frame.Open(id, Files), Frame.Data(id, 0, [7]), Frame.Update(id, ChannelFlags.Ended, finalSize: 1)];
        Peer.Send(first);
        App.Run(App.Streams.Single().Dispose);
        Peer.Send(Frame.Update(id, ChannelFlags.Ended | ChannelFlags.Complete, finalSize: 1));
        Peer.Confirm();
        Peer.Raw.Handle.Peer.Association.Channels.HasStreams.Should().BeFalse();

        Peer.Send(first);

        App.Streams.Should().ContainSingle();
        ShouldServe(Peer);
    }

    [Fact]
    public void Late_copy_of_a_refused_message_is_not_handled_once_the_name_is_served()
    {
        byte[][] first = [Frame.Open(Service(1), Nobody), Frame.Data(Service(1), 0, Frame.Message([7]))];
        Peer.Send(first);
        Peer.Confirm();
        App.ServeSlowly(Nobody);

        Peer.Send(first);

        App.Handled.Should().BeEmpty();
        ShouldServe(Peer);
    }

    [Fact]
    public void Streams_may_open_in_any_order_with_a_gap_between_each_two()
    {
        App.AcceptAll(Files);

        foreach (int number in Enumerable.Range(0, ChannelLimits.FirstSlots).Reverse().OrderBy(number => number % 2))
        {
            Peer.Send(Frame.Open(Stream(number), Files));
        }

        App.Streams.Should().HaveCount(ChannelLimits.FirstSlots);
        Peer.Raw.IsAssociated.Should().BeTrue();
    }

    [Fact]
    public void Unknown_flags_and_trailing_bytes_are_ignored()
    {
        App.AcceptAll(Files);
        long id = Peer.Open(Files);
        Peer.Confirm();

        Peer.Send(
            Frame.Of(FrameType.Update, [id, (1L << 40) | 64 | (long)ChannelFlags.Ended, 0, 0, 0, 0], [0xFF]),
            Frame.Of(FrameType.Slots, [Packet.MaxNumber], [0xFF]),
            Frame.Of(FrameType.Batch, [Packet.MaxNumber], [0xFF]),
            Frame.Of(FrameType.BatchAck, [0], new byte[9]));

        App.Streams.Single().ReadByte().Should().Be(-1);
        ShouldServe(Peer);
    }

    [Fact]
    public void Late_update_restores_no_credit_that_was_taken_back()
    {
        App.AcceptAll(Files);
        long id = Peer.Open(Files, id => Frame.Update(id, new ChannelUpdate(ChannelFlags.None, 0, Limit: 2, Revocations: 1)));
        Peer.Send(Frame.Update(id, new ChannelUpdate(ChannelFlags.None, 0, Limit: Megabyte, Revocations: 0)));

        App.Streams.Single().Write(new byte[100]);
        Peer.Confirm();

        Peer.Arrived[id].Should().Be(2);
    }

    [Fact]
    public void Node_opens_no_stream_beyond_the_peers_slots()
    {
        Peer.StartOver(slots: 0);
        Task[] opens = [App.Open(Peer.Raw.Handle, Files), App.Open(Peer.Raw.Handle, Files)];
        Peer.Confirm().Should().NotContain(frame => frame.Type == FrameType.Open);

        Peer.Send(Frame.Of(FrameType.Slots, 1), Frame.Of(FrameType.Slots, 0));

        Peer.Confirm();
        Peer.Updates.Should().ContainSingle();
        opens.Select(open => open.IsCompleted).Should().Equal(true, false);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Close_that_lacks_updates_leaves_only_a_services_messages_in_doubt(bool lacksUpdates)
    {
        Peer.Raw.Handle.TrySend([1]);
        Peer.Raw.Handle.Service(Echo).TrySend([2]);
        Peer.Confirm();

        Peer.Send(Frame.Of(FrameType.Close, lacksUpdates ? [(long)CloseReason.Leaving, 1] : [(long)CloseReason.Leaving]));

        Node.Undelivered.Select(message => (message.Service, message.MayHaveArrived)).Should().Equal((null, false), (Echo, lacksUpdates));
    }

    [Theory]
    [InlineData(1, new byte[] { 4 })]
    [InlineData(1_024, new byte[] { 4, 1 })]
    public void Close_says_when_it_has_no_room_for_every_services_update(int channels, byte[] expected)
    {
        Peer.Send([.. Enumerable.Range(0, channels).Select(number => Frame.Open(Service(number), Nobody))]);

        _ = Peer.Raw.Handle.CloseAsync();
        for (int second = 0; second < 60 && Peer.Raw.IsAssociated; second++)
        {
            Peer.Send(Frame.Ping);
            Node.Platform.Advance(Time.Second);
        }

        Peer.Receive().Last().Should().BeEquivalentTo(new Frame(FrameType.Close, expected));
    }

    [Fact]
    public void Peer_without_the_feature_has_its_channel_frames_and_notices_skipped()
    {
        App.AcceptAll(Files);
        Peer.StartOver(Features.None);
        (Task request, long requestId) = Request(Peer.Raw.Handle.RequestAsync);

        Peer.Send(Frame.Open(Stream(0), Files), Frame.Open(Service(0), ""), Frame.Update(99, Aborted), Frame.BatchAck(5), Frame.Ping);
        Notify(requestId, [(byte)NoticeKind.HandlerFailed]);

        Peer.Receive().Should().NotBeEmpty().And.OnlyContain(frame => frame.Type < FrameType.Open);
        App.Streams.Should().BeEmpty();
        request.IsCompleted.Should().BeFalse();
        Node.ShouldServe(Peer.Raw);

        Peer.Send(Frame.Data(Stream(0), 0, [1]));
        ErrorOf(request).Message.Should().Contain("unknown lane 16");
    }

    [Fact]
    public void Peer_without_the_feature_is_sent_nothing_of_channels_whatever_slots_it_claims()
    {
        Peer.StartOver(Features.None, slots: 255);
        WireNodeHandle handle = Peer.Raw.Handle;

        Task[] calls = [App.Open(handle, Files), handle.Service(Echo).RequestAsync(new byte[1]).AsTask()];
        handle.Service(Echo).TrySend([1]);

        Peer.Confirm().Should().OnlyContain(frame => frame.Type < FrameType.Open && frame.Type != FrameType.Data);
        calls.Select(ErrorOf).Append(Node.Undelivered.Single().Error).Should().OnlyContain(error => error.Error == WireError.Unsupported);
        Node.ShouldServe(Peer.Raw);
    }

    [Theory]
    [InlineData(0, new byte[0])]
    [InlineData(0, new byte[] { 200, 1 })]
    [InlineData(0, new byte[] { (byte)NoticeKind.Cancelled })]
    [InlineData(1, new byte[] { (byte)NoticeKind.HandlerFailed })]
    public void Notice_that_is_empty_unknown_or_for_another_request_fails_none(int idOffset, byte[] notice)
    {
        (Task request, long id) = Request(Peer.Raw.Handle.Service(Echo).RequestAsync);

        Notify(id + idOffset, notice);
        Peer.Send(Peer.Raw.Next(Frame.Request(id, [1], MessageKind.Reply), StreamLayout.Replies));

        request.IsCompletedSuccessfully.Should().BeTrue();
    }

    [Fact]
    public void Refusals_text_is_cut_and_mended_and_starts_no_line_in_a_log()
    {
        (Task request, long id) = Request(Peer.Raw.Handle.Service(Echo).RequestAsync);

        Notify(id, [(byte)NoticeKind.Refused, .. "a\r\n"u8, 0xFF, .. Encoding.ASCII.GetBytes(new string('b', 3_000))]);

        ErrorOf(request).Reason.Should().Be("a\r\n\uFFFD" + new string('b', Notice.MaxTextSize - 4));
        ErrorOf(request).Message.Should().NotContainAny("\r", "\n");
    }

    [Fact]
    public void Notice_cancels_no_other_peers_request()
    {
        CancellationToken seen = default;
        App.Serve("watch", (_, token) => new ValueTask(Task.Delay(Timeout.Infinite, seen = token)));
        ChannelPeer other = Associate(Node, 2);
        other.Send(Frame.Open(Service(0), "watch"), other.Next(Service(0), Frame.Request(5, [])));
        Peer.Send(Frame.Open(Service(0), Echo));

        Notify(5, [(byte)NoticeKind.Cancelled]);
        seen.IsCancellationRequested.Should().BeFalse();

        other.Send(other.Raw.Next(Frame.Request(5, [(byte)NoticeKind.Cancelled], MessageKind.Reserved), StreamLayout.Replies));
        seen.IsCancellationRequested.Should().BeTrue();
    }

    [Theory]
    [InlineData(0x00, "")]
    [InlineData(0xFF, "a=b\r\nc: d")]
    [InlineData(0xFF, "é")]
    public void Trace_with_zero_ids_or_a_state_that_is_not_printable_still_gets_its_reply(byte fill, string state)
    {
        string seen = "the handler did not run";
        App.Serve("traced", (request, token) =>
        {
            seen = Activity.Current?.TraceStateString;
            return request.ReplyAsync(request.Payload, token);
        });
        byte[] payload = [.. Enumerable.Repeat(fill, 25), 0, (byte)state.Length, .. Encoding.Latin1.GetBytes(state), 9];

        Peer.Send(Frame.Open(Service(0), "traced"), Peer.Next(Service(0), Frame.Request(1, payload, MessageKind.Reserved)));

        RepliesIn(Peer.Confirm()).Should().Equal(Frame.Request(1, [9], MessageKind.Reply));
        seen.Should().BeNull();
    }

    [Fact]
    public void Room_for_a_trace_lets_no_larger_payload_reach_a_handler()
    {
        Peer.Send(Frame.Open(Service(0), Echo), Peer.Next(Service(0), Frame.Request(1, new byte[27 + Largest + 1], MessageKind.Reserved)));

        RepliesIn(Peer.Confirm()).Should().Equal(Frame.Request(1, [(byte)NoticeKind.TooLarge], MessageKind.Reserved));
        App.Handled.Should().BeEmpty();
    }

    private (Task Request, long Id) Request(Func<ReadOnlyMemory<byte>, CancellationToken, ValueTask<ReadOnlyMemory<byte>>> send)
    {
        Task request = send(new byte[1], default).AsTask();
        MessageHeader.TryRead(Peer.Confirm().First(frame => frame.Type == FrameType.Data).After(2), out MessageHeader header);
        return (request, header.RequestId);
    }

    private void Notify(long requestId, byte[] notice) =>
        Peer.Send(Peer.Raw.Next(Frame.Request(requestId, notice, MessageKind.Reserved), StreamLayout.Replies));
}
