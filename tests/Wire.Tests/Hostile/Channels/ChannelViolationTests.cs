using Wire.Protocol;
using static Wire.Tests.Hostile.ChannelPeer;

namespace Wire.Tests.Hostile.Channels;

public sealed class ChannelViolationTests() : ChannelTest(new WireOptions { MaxMessageSize = Largest })
{
    private const int Largest = 1_000;

    // The peer's ids for its own stream and service, which are open, for its next ones, and for the node's.
    private const long Open = 16;
    private const long Served = 18;
    private const long Fresh = 20;
    private const long FreshService = 22;
    private const long NodesStream = 17;
    private const long NodesService = 19;

    private static readonly Dictionary<string, (string Error, byte[] Frames)> Violations = new()
    {
        ["Open of a lane"] = ("a lane as a channel", Frame.Open(8, Files)),
        ["Update of a lane"] = ("a lane as a channel", Frame.Update(15, ChannelFlags.None)),
        ["Status of a channel"] = ("unknown lane 17", Frame.Of(FrameType.Status, NodesStream, 0, 0)),
        ["Data between lanes and channels"] = ("unknown lane 15", Frame.Data(15, 0, [1])),
        ["Open with the node's id"] = ("not its own", Frame.Open(NodesStream + 4, Files)),
        ["empty name"] = ("name that is not allowed", Frame.Open(Fresh, "")),
        ["name of 65 bytes"] = ("name that is not allowed", Frame.Open(Fresh, "a" + new string('é', 32))),
        ["name that ends within a character"] = ("name that is not allowed", Frame.Of(FrameType.Open, [Fresh], [0x61, 0xC3])),
        ["name with an overlong form"] = ("name that is not allowed", Frame.Of(FrameType.Open, [FreshService], [0xC0, 0xAF])),
        ["name with a surrogate"] = ("name that is not allowed", Frame.Of(FrameType.Open, [FreshService], [0xED, 0xA0, 0x80])),
        ["stream without a slot"] = ("more streams than it may", Frame.Open(Stream(ChannelLimits.FirstSlots), Files)),
        ["stream with the highest number"] = ("more streams than it may", Frame.Open(Packet.MaxNumber - 3, Files)),
        ["second channel to a service"] = ("too many channels to services", Frame.Open(FreshService, Echo)),
        ["service channel 1,025"] = ("too many channels to services", Many(ChannelLimits.Services, n => Frame.Open(Service(n), Nobody))),
        ["1,025 gaps among service channels"] = ("skipped too many", Many(
            ChannelLimits.Services + 1, n => [.. Frame.Open(Service(2 * n), Nobody), .. Frame.Update(Service(2 * n), ChannelFlags.Reset)])),
        ["Data before Open"] = ("never opened", Frame.Data(Fresh, 0, [1])),
        ["Update before Open"] = ("never opened", Frame.Update(FreshService, ChannelFlags.Reset)),
        ["Data on the node's next stream"] = ("never opened", Frame.Data(NodesStream + 4, 0, [1])),
        ["Update of the node's next service"] = ("never opened", Frame.Update(NodesService + 4, ChannelFlags.Refused)),
        ["stream beyond its credit"] = ("more than its credit", Frame.Data(Open, StreamLayout.Allowance, [1])),
        ["stream at the highest offset"] = ("more than its credit", Frame.Data(NodesStream, Packet.MaxNumber, [1])),
        ["service beyond its credit"] = ("more than its credit", Frame.Data(Served, StreamLayout.Allowance, [1])),
        ["bytes after the end"] = (
            "beyond the end", [.. Frame.Update(Open, ChannelFlags.Ended, finalSize: 2), .. Frame.Data(Open, 2, [1])]),
        ["end before the bytes"] = (
            "beyond the end", [.. Frame.Data(Open, 2, [1]), .. Frame.Update(Open, ChannelFlags.Ended, finalSize: 2)]),
        ["stream acknowledged too far"] = ("bytes that were never sent", Frame.Update(Open, ChannelFlags.None, received: 4)),
        ["service acknowledged too far"] = ("bytes that were never sent", Frame.Update(NodesService, ChannelFlags.None, received: 6)),
        ["Complete before the end"] = ("had not ended", Frame.Update(Open, ChannelFlags.Complete, received: 3)),
        ["batch from the future"] = ("updates that were never sent", Frame.BatchAck(1_000)),
        ["Reset of a service that is served"] = ("was not refused", Frame.Update(Served, ChannelFlags.Reset)),
        ["refusal answered without Reset"] = (
            "was not refused", [.. Frame.Open(FreshService, Nobody), .. Frame.Update(FreshService, ChannelFlags.Ended)]),
        ["bytes to a service's sender"] = ("against the direction", Frame.Data(NodesService, 0, [1])),
        ["reply to a service"] = ("wrong kind of stream", Frame.Data(Served, 0, Frame.Header(0, MessageKind.Reply))),
        ["large message"] = ("above the limit", Frame.Data(Served, 0, Frame.Header(Largest + 1))),
        ["large traced request"] = (
            "above the limit", Frame.Data(Served, 0, Frame.Header(Largest + TracePrefix.MaxSize + 1, MessageKind.Reserved))),
        ["large notice"] = ("above the limit", Frame.Data(StreamLayout.Replies, 0, Frame.Header(Largest + 1, MessageKind.Reserved))),
        ["trace without its length"] = ("trace context", Traced(new byte[26])),
        ["trace state beyond the message"] = ("trace context", Traced([.. new byte[25], 0, 2, 0x61])),
        ["trace state of 513 bytes"] = ("trace context", Traced([.. new byte[25], 2, 1, .. new byte[513]])),
        ["Update without its final size"] = ("cut short", Frame.Of(FrameType.Update, Open, (long)ChannelFlags.Ended, 0, 0, 0)),
        ["Slots without a number"] = ("cut short", Frame.Of(FrameType.Slots)),
        ["Batch without a number"] = ("cut short", Frame.Of(FrameType.Batch)),
        ["BatchAck with 7 bytes of bits"] = ("cut short", Frame.Of(FrameType.BatchAck, [0], new byte[7])),
    };

    public static IEnumerable<object[]> Cases =>
        from name in Violations.Keys
        from bySocket in (bool[])[false, true]
        select new object[] { name, bySocket };

    [Theory]
    [MemberData(nameof(Cases))]
    public void Violation_ends_that_association_alone_and_fails_all_that_used_it(string name, bool bySocket)
    {
        ChannelPeer bystander = Associate(Node, 2);
        Peer.Send(Frame.Open(Open, Files), Frame.Open(Served, Echo));
        App.Accept(Files);
        App.Open(Peer.Raw.Handle, Files);
        Node.Platform.Settle();
        App.Streams.ForEach(stream => stream.Write([1, 2, 3]));
        Peer.Raw.Handle.Service(Echo).TrySend([1]);
        Peer.Confirm();
        _ = bySocket && Peer.Raw.OpenSocket();
        Peer.Raw.IsAssociated.Should().BeTrue();

        Peer.Raw.Send(Violations[name].Frames, bySocket);

        Peer.Raw.IsAssociated.Should().BeFalse();
        Peer.Receive().Should().Contain(frame => frame.Type == FrameType.Close && frame.Body[0] == (byte)CloseReason.Violation);
        App.Streams.SelectMany(stream => (Task[])[stream.ReadsClosed, stream.WritesClosed]).Select(ErrorOf)
            .Append(Node.Undelivered.Single().Error)
            .Should().HaveCount(5)
            .And.OnlyContain(error => error.Error == WireError.ProtocolViolation && error.Message.Contains(Violations[name].Error));
        App.Handled.Should().BeEmpty();
        ShouldServe(bystander);
    }

    private static byte[] Many(int count, Func<int, byte[]> frames) => [.. Enumerable.Range(1, count).SelectMany(frames)];

    private static byte[] Traced(byte[] payload) => Frame.Data(Served, 0, Frame.Request(1, payload, MessageKind.Reserved));
}
