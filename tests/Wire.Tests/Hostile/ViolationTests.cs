using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;

namespace Wire.Tests.Hostile;

public sealed class ViolationTests : IDisposable
{
    private const int Megabyte = 1 << 20;

    // Each is named by what its error must say.
    private static readonly Dictionary<string, byte[]> Violations = new()
    {
        ["a packet that was never sent"] = Frame.Of(FrameType.Ack, 1_000, 0, 0),
        ["a lane that was never used"] = Frame.Of(FrameType.Status, 3, 1, 1),
        ["never sent"] = Frame.Of(FrameType.Status, 0, 1_000, 2_000),
        ["more than its credit"] = Frame.Data(0, StreamLayout.Allowance, [1]),
        ["its credit"] = Frame.Data(0, Packet.MaxNumber, [1]),
        ["above the limit of 2097152"] = Frame.Data(0, 0, Frame.Header((2 * Megabyte) + 1)),
        ["unreliable message that is too large"] = Frame.Of(FrameType.Unreliable, [], new byte[StreamLayout.MaxUnreliableSize + 1]),
        ["unknown lane 9"] = Frame.Data(StreamLayout.Count, 0, [1]),
        ["wrong kind of stream"] = Frame.Data(0, 0, Frame.Header(0, MessageKind.Reply)),
        ["frame that is cut short"] = Frame.Data(0, 0, [1])[..^1],
        ["number that is cut short or too large"] = Frame.Of(FrameType.Data, 0, long.MaxValue),
    };

    private readonly MockNode _node = new(new WireOptions { MaxMessageSize = 2 * Megabyte, ReceiveBudget = 8 * Megabyte });
    private readonly RawPeer _peer;

    public ViolationTests() => _peer = new RawPeer(_node).Associate();

    // Sockets have no packet numbers to acknowledge.
    public static IEnumerable<object[]> Cases =>
        from name in Violations.Keys
        from bySocket in (bool[])[false, true]
        where !bySocket || Violations[name][0] != (byte)FrameType.Ack
        select new object[] { name, bySocket };

    public void Dispose() => _node.Dispose();

    [Theory]
    [MemberData(nameof(Cases))]
    public void Violation_ends_that_association_alone_with_an_error_that_names_it(string name, bool bySocket)
    {
        RawPeer bystander = new RawPeer(_node, 2).Associate();
        _ = bySocket && _peer.OpenSocket();
        _peer.Handle.TrySend([1]);
        _node.Platform.Settle();

        _peer.Send(Violations[name], bySocket);

        WireException error = _node.Undelivered.Single().Error;
        error.Error.Should().Be(WireError.ProtocolViolation);
        error.Message.Should().Contain(name);
        _peer.IsAssociated.Should().BeFalse();
        _peer.Receive().Should().Contain(frame => frame.Type == FrameType.Close && frame.Body[0] == (byte)CloseReason.Violation);
        _node.ShouldServe(bystander);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Unknown_frames_and_kinds_of_message_are_skipped(bool bySocket)
    {
        _ = bySocket && _peer.OpenSocket();

        byte[] unknownFrame = Frame.Of((FrameType)200, [], Violations["unknown lane 9"]);
        _peer.Send([.. unknownFrame, .. _peer.Next([.. Frame.Header(1, MessageKind.Reserved), 1])], bySocket);

        _node.ShouldServe(_peer, bySocket);
    }

    [Fact]
    public void One_byte_fragments_with_gaps_take_no_more_pages_than_the_credit_covers()
    {
        for (int stream = 0; stream < StreamLayout.Count; stream++)
        {
            foreach (int[] offsets in Enumerable.Range(0, StreamLayout.Allowance / 2).Chunk(128))
            {
                _peer.Send([.. offsets.SelectMany(offset => Frame.Data(stream, (2 * offset) + 1, [0]))]);
            }
        }

        _peer.IsAssociated.Should().BeTrue();
        _node.Node.Loop.Buffers.Outstanding.Should().Be(StreamLayout.Count * (((StreamLayout.Allowance - 1) / Reassembly.PageSize) + 1));
    }

    [Fact]
    public void Unread_unreliable_messages_are_bounded()
    {
        for (int index = 0; index < 5_000; index++)
        {
            _peer.Send(Frame.Of(FrameType.Unreliable, [], [1]));
        }

        _node.ReadAll().Should().HaveCount(4_096);
        _node.Dropped(DropReason.Unread).Should().Be(5_000 - 4_096);
    }

    [Fact]
    public void Peers_that_stall_in_huge_messages_stay_within_the_budget_and_the_others_progress()
    {
        RawPeer[] stallers = [.. Enumerable.Range(10, 40).Select(number => new RawPeer(_node, number).AssociateWithoutNoise())];
        byte[] allowance = [.. Frame.Header(2 * Megabyte), .. new byte[StreamLayout.Allowance - MessageHeader.MinSize]];
        long before = GC.GetAllocatedBytesForCurrentThread();

        Array.ForEach(stallers, staller => staller.Send(staller.Next(allowance)));

        (GC.GetAllocatedBytesForCurrentThread() - before)
            .Should().BeLessThan(16 * Megabyte, "only the budget, the allowances and this test's packets take memory");
        long Granted(RawPeer peer) => peer.Receive()
            .Where(frame => frame.Type == FrameType.Status)
            .Select(frame => frame.Numbers(3)[2] - StreamLayout.Allowance)
            .LastOrDefault();
        stallers.Sum(Granted).Should().BeInRange(Megabyte, 8 * Megabyte);
        _node.ShouldServe(_peer);
    }

    [Fact]
    public void Staller_that_answers_every_ping_still_loses_its_reservation_to_one_who_waits()
    {
        RawPeer[] stallers = [.. Enumerable.Range(2, 3).Select(number => new RawPeer(_node, number).Associate())];
        RawPeer[] all = [.. stallers, _peer];
        Array.ForEach(all, peer => peer.Send(peer.Next(Frame.Header(2 * Megabyte))));
        Array.ForEach(stallers, staller => staller.SendZeros((2 * Megabyte) - 1));
        int left = (2 * Megabyte) - _peer.SendZeros(2 * Megabyte);
        left.Should().BePositive();

        for (long waited = 0; waited <= _node.Local.Settings.ReservationTimeout; waited += Time.Second)
        {
            Array.ForEach(stallers, staller => staller.Send(Frame.Ping));
            left -= _peer.SendZeros(left);
            _node.Platform.Advance(Time.Second);
        }

        stallers.Should().Contain(staller => !staller.IsAssociated);
        _peer.SendZeros(left);

        _node.ReadAll().Single().Payload.Length.Should().Be(2 * Megabyte);
    }
}
