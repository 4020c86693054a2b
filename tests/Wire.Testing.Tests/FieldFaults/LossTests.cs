using Wire.Protocol;
using Wire.Streams;

namespace Wire.Testing.Tests.FieldFaults;

public class LossTests
{
    [Theory]
    [InlineData(3, false, false)]
    [InlineData(9.3, false, false)]
    [InlineData(9.3, true, false)]
    [InlineData(3, true, true)]
    [InlineData(9.3, true, true)]
    public Task Delivery_resumes_by_itself_after_an_outage_shorter_than_DeadAfter(
        double seconds, bool hasSocket, bool udpIsBlocked) =>
        Stage.RunAsync(async stage =>
        {
            stage.Network.SetLinks(Stage.Clear with { BlocksUdp = udpIsBlocked });
            (Actor alice, Actor bob) = stage.StartPair();
            Flow[] flows = [await alice.ConnectAsync(bob), await bob.ConnectAsync(alice)];
            await (hasSocket ? flows[0].Handle.OpenSocketAsync() : Task.CompletedTask);
            Task sending = Task.WhenAll(flows.Select(flow => flow.TrickleAsync(seconds + 1)));
            await stage.UpToSeconds(0.5);
            stage.Network.Partition(bob.Host);
            await stage.Seconds(seconds);
            stage.Network.Heal();

            await sending;
            await flows[0].ShouldArriveAsync(withinSeconds: 2);
            await stage.AllShouldArriveAsync();
            stage.ShouldHaveMet(Fault.Partition);
            alice.Associations.Should().Be(1);
        });

    [Fact]
    public Task Acknowledgement_held_up_by_an_outage_is_not_taken_for_a_round_trip() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair(new() { MaxOpenSockets = 0 });
        Flow flow = await alice.ConnectAsync(bob);
        stage.SetOneWayLink(bob, alice, Stage.Cut);
        await flow.SendAsync();
        await stage.UntilAsync(() => flow.Arrived.Count == 2);
        stage.SetOneWayLink(alice, bob, Stage.Cut);
        await flow.SendAsync(5);
        await stage.Seconds(8);

        stage.SetOneWayLink(bob, alice, Stage.Clear);
        await bob.FlowTo(alice).SendAsync();
        await stage.UntilAsync(() => flow.Statistics.Udp.MessagesSent == 2, withinSeconds: 1);
        stage.SetOneWayLink(alice, bob, Stage.Clear);
        await flow.ShouldArriveAsync(withinSeconds: 1);
        flow.Statistics.RoundTrip.Should().BeLessThan(TimeSpan.FromMilliseconds(20));
    });

    [Theory]
    [InlineData(16)]
    [InlineData(31)]
    [InlineData(32)]
    public Task Packet_numbers_and_keys_roll_past_a_power_of_two_under_loss(int power) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { Loss = 0.05, Duplication = 0.05, Reordering = 0.05 });
        (Actor alice, Actor bob) = stage.StartPair(
            new() { FirstPacketNumber = (1L << power) - 100, KeyLifetimeLog2 = 7, MaxOpenSockets = 0 });
        Flow[] flows = [alice.FlowTo(bob), bob.FlowTo(alice)];
        await Task.WhenAll(flows.Select(flow => flow.SendMixedAsync(4)));

        await stage.AllShouldArriveAsync();
        flows.Should().OnlyContain(flow => flow.Statistics.PacketsSent > 200 && flow.Statistics.Retransmissions > 0);
        alice.Associations.Should().Be(1);
    });

    [Fact]
    public Task More_than_65536_messages_keep_their_order() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { Loss = 0.01 });
        (Actor alice, Actor bob) = stage.StartPair(new() { MaxOpenSockets = 0 });
        await alice.FlowTo(bob).SendAsync(70_000, size: 8);

        await stage.AllShouldArriveAsync();
        bob.Received.Should().Be(70_000);
    }, seeds: 1);

    /// <summary>The streams are joined directly, since sealing four gigabytes would take too long.</summary>
    [Fact]
    public Task Stream_offsets_pass_2_to_the_31_and_32_with_chunks_lost_on_the_way() => Stage.RunAsync(stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        var queue = new SendQueue(alice.Node.Local.Context, alice.HandleOf(bob).Peer);
        var sender = new QueueSendStream(0, queue, int.MaxValue);
        var sink = new CountingSink();
        var credit = new Credit(new BudgetShare(bob.Node.Local.Budget, bob.HandleOf(alice).Peer));
        var receiver = new ReceiveStream(0, credit, sink, bob.Node.Loop.Buffers, int.MaxValue);
        (byte[] message, byte[] packet) = (new byte[16_001], new byte[32_000]);
        (long sent, long acknowledged, int lost) = (0, 0, 0);

        while (receiver.Received < (1L << 32) + 1_000_000)
        {
            for (int i = 0; i < 4; i++)
            {
                BitConverter.TryWriteBytes(message, sent++);
                Assert.True(queue.TrySend(new MessageHeader(default, message.Length, 0), message));
            }

            queue.Refresh();
            sender.Refresh(alice.HandleOf(bob).Peer.Outbox, place: 0);
            while (acknowledged < sent)
            {
                Chunk? missing = null;
                while (sender.Next != Traffic.None)
                {
                    var writer = new FrameWriter(packet);
                    Chunk chunk = sender.Write(ref writer, bySocket: false);
                    if (!chunk.IsRepeat && chunk.Offset >> 31 != (chunk.Offset + chunk.Length) >> 31)
                    {
                        (missing, lost) = (chunk, lost + 1);
                        continue;
                    }

                    var frame = new FrameReader(packet.AsSpan(FrameWriter.HeaderSize, writer.Length - FrameWriter.HeaderSize));
                    Assert.Equal(0, frame.ReadNumber());
                    receiver.Receive(frame.ReadNumber(), frame.Rest);
                }

                Assert.True(missing is not null || receiver.Received > sender.Delivered, "The stream is stuck.");
                sender.MarkLost(missing?.Offset ?? 0, missing?.Offset + missing?.Length ?? 0);
                receiver.UpdateCredit(roundTrip: 0, now: 0);
                acknowledged += sender.OnStatus(receiver.Received, receiver.Credit.Limit);
            }
        }

        (sink.Count, lost, queue.QueuedBytes).Should().Be((sent, 2, 0L));
        return Task.CompletedTask;
    }, seeds: 1);

    [Theory]
    [InlineData((1L << 31) / 1000)]
    [InlineData((1L << 32) / 1000)]
    [InlineData(1L << 31)]
    [InlineData(1L << 32)]
    public Task Timers_go_on_working_as_the_clock_passes_a_power_of_two(long milliseconds) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { Loss = 0.1 });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = alice.FlowTo(bob);
        await flow.TrickleAsync(4, size: 3_000);
        await stage.AllShouldArriveAsync();
        stage.ShouldHaveMet(Fault.Loss);
        flow.Handle.Proximity.Should().BeCloseTo(TimeSpan.FromMilliseconds(11), TimeSpan.FromMilliseconds(2));
    }, uptime: TimeSpan.FromMilliseconds(milliseconds - 2_000));

    [Fact]
    public Task Association_that_rested_for_fifty_days_carries_on() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair(new() { IdleTimeout = TimeSpan.FromDays(100) });
        Flow flow = await alice.ConnectAsync(bob);
        stage.Network.SetLinks(Stage.Clear with { Loss = 0.1 });
        for (int rest = 0; rest < 2; rest++)
        {
            await stage.Simulation.DelayAsync(TimeSpan.FromDays(26));
            await flow.SendMixedAsync();
            await stage.AllShouldArriveAsync();
        }

        alice.Associations.Should().Be(1);
    }, timeLimit: TimeSpan.FromDays(53));

    [Fact]
    public Task Packet_that_was_retried_a_hundred_times_still_arrives_promptly() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair(
            new() { DeadAfter = TimeSpan.FromMinutes(9), IdleTimeout = TimeSpan.FromHours(1), MaxOpenSockets = 0 });
        Flow flow = await alice.ConnectAsync(bob);
        long before = flow.Statistics.PacketsSent;
        stage.Network.Partition(bob.Host);
        await flow.SendAsync();
        await stage.Seconds(120);
        (flow.Statistics.PacketsSent - before)
            .Should().BeInRange(100, 1_000, "the pause between tries neither overflows nor falls to nothing");

        stage.Network.Heal();
        await flow.ShouldArriveAsync(withinSeconds: 1);
    });

    [Theory]
    [InlineData(1_280, false)]
    [InlineData(1_280, true)]
    [InlineData(576, false)]
    [InlineData(576, true)]
    public Task Datagrams_shrink_when_only_large_ones_are_dropped(int limit, bool fromTheStart) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = alice.FlowTo(bob);
        if (!fromTheStart)
        {
            await flow.TrickleAsync(1, size: 20_000);
            flow.Statistics.DatagramSize.Should().BeGreaterThan(1_280);
        }

        stage.Network.SetLinks(Stage.Clear with { MaxPacketSize = limit });
        await flow.SendMixedAsync(3);
        await stage.AllShouldArriveAsync();
        stage.ShouldHaveMet(Fault.Oversize);
        flow.Statistics.DatagramSize.Should().BeLessThanOrEqualTo(limit - 28);
    });

    [Theory]
    [InlineData(0.05, false)]
    [InlineData(0, true)]
    public Task Messages_sent_just_before_disposal_arrive(double loss, bool udpIsBlocked) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { Loss = loss, BlocksUdp = udpIsBlocked });
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = alice.FlowTo(bob);
        await flow.SendAsync(200);
        await flow.SendAsync(size: Flow.Large);
        flow.Handle.Liveness.Should().Be(Liveness.Unknown, "not even the handshake has begun");
        await alice.Node.DisposeAsync();

        await flow.ShouldArriveAsync(withinSeconds: 0);
    });

    private sealed class CountingSink : IMessageSink
    {
        public long Count { get; private set; }

        public bool IsRefusing => false;

        public void DeliverUnreliable(ReadOnlySpan<byte> payload) => throw new NotSupportedException();

        public bool Keeps(int stream) => false;

        public void Deliver(int stream, in MessageHeader header, ReadOnlySpan<byte> payload, byte[] owned, Credit credit)
        {
            Assert.Equal(Count++, BitConverter.ToInt64(payload));
            credit.OnHandledByLoop(header.Extent);
        }
    }
}
