using Wire.Tests.Harness;
using Wire.Tests.Platform;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class DeliveryTests : NodeTest
{
    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Twenty_thousand_mixed_messages_arrive_once_whole_and_in_order(BackEnd backEnd)
    {
        Using = backEnd;
        (TestNode alice, TestNode bob) = (Start(), Start());

        await alice.DeliverAsync(bob, Mixed(20_000));

        alice.To(bob).QueuedBytes.Should().Be(0);
        alice.Undelivered.All.Should().BeEmpty();
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Twenty_thousand_mixed_messages_survive_dropped_repeated_and_reordered_datagrams(BackEnd backEnd)
    {
        Using = backEnd;
        (TestNode alice, TestNode bob) = (Start(UdpOnly), Start(UdpOnly));
        BadPath[] paths = [new(1), new(2)];
        (alice.Tap.Filter, bob.Tap.Filter) = (paths[0].Pass, paths[1].Pass);

        await alice.DeliverAsync(bob, Mixed(20_000));

        paths.Should().OnlyContain(path => path.Dropped > 0 && path.Repeated > 0 && path.Reordered > 0);
        alice.To(bob).GetStatistics().Should().Match<PeerStatistics>(path => path.PacketsLost > 0 && path.Retransmissions > 0);
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Switching_carriers_under_loss_keeps_every_message_in_order(BackEnd backEnd)
    {
        Using = backEnd;
        (TestNode alice, TestNode bob) = await StartPairAsync(
            options => (options.MaxUdpMessageSize, options.MaxQueuedBytes) = (2 * KiB, 100 * KiB));
        var path = new BadPath(3);
        alice.Tap.Filter = path.Pass;
        byte[][] payloads = Mixed(6_000);
        Task sending = alice.To(bob).SendAllAsync(payloads);

        foreach (byte[][] part in payloads.Chunk(1_000))
        {
            await bob.ExpectAsync(part[..500]);
            await alice.To(bob).OpenSocketAsync();
            await bob.ExpectAsync(part[500..]);
            await bob.To(alice).DisconnectAsync();
        }

        await sending;
        await bob.ExpectNothingAsync();
        path.Dropped.Should().BePositive();
        bob.To(alice).GetStatistics().Should().Match<PeerStatistics>(both => both.Udp.BytesReceived > 0 && both.Tcp.BytesReceived > 0);
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Both_directions_flow_at_once(BackEnd backEnd)
    {
        Using = backEnd;
        (TestNode alice, TestNode bob) = (Start(), Start());
        byte[][] payloads = Mixed(3_000);

        await Task.WhenAll(alice.DeliverAsync(bob, payloads), bob.DeliverAsync(alice, payloads));
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Empty_and_largest_messages_cross(BackEnd backEnd)
    {
        Using = backEnd;
        (TestNode alice, TestNode bob) = (Start(), Start());

        await alice.DeliverAsync(bob, [], Make(1, 64 * MiB), [], [], Make(2));
    }

    [NodeTheory, InlineData(0), InlineData(1)]
    public async Task Sizes_around_every_buffer_boundary_cross(int sockets)
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(sockets > 0 ? AllBySocket : UdpOnly);
        await (sockets > 0 ? alice.To(bob).OpenSocketAsync() : Task.CompletedTask);
        int[] boundaries = [14, 1_160, 1_200, 4 * KiB, 32 * KiB, 64 * KiB, 128 * KiB];

        await alice.DeliverAsync(bob, [.. boundaries.SelectMany(size => Enumerable.Range(size - 14, 18)).Select(size => Make(size, size))]);
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Reader_that_reads_nothing_pushes_the_sender_back_and_stays_alive(BackEnd backEnd)
    {
        Using = backEnd;
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(Impatient, NoBudget, options => options.MaxQueuedBytes = 256 * KiB);
        WireNodeHandle toBob = alice.To(bob);
        byte[][] payloads = Numbered(8_000, KiB);

        Task sending = toBob.SendAllAsync(payloads);
        await Eventually(() => toBob.QueuedBytes > 254 * KiB);

        // Each poll that is answered takes a twentieth of DeadAfter, so this many outlast it.
        long polls = toBob.GetStatistics().PacketsSent;
        await Eventually(() => toBob.GetStatistics().PacketsSent > polls + 25);

        sending.IsCompleted.Should().BeFalse();
        toBob.TrySend(payloads[0]).Should().BeFalse();
        toBob.QueuedBytes.Should().BeLessThanOrEqualTo(256 * KiB);
        bob.To(alice).GetStatistics().Should().Match<PeerStatistics>(held => held.Udp.MessagesReceived + held.Tcp.MessagesReceived < 64);
        await alice.ExpectLivenessAsync(bob, Liveness.Alive);
        await Task.WhenAll(sending, bob.ExpectAsync(payloads));
    }

    [NodeTheory, MemberData(nameof(BothBackEnds))]
    public async Task Senders_on_many_threads_each_keep_their_order(BackEnd backEnd)
    {
        const int Senders = 8, Each = 1_000;
        Using = backEnd;
        (TestNode alice, TestNode bob) = (Start(options => options.MaxQueuedBytes = 200 * KiB), Start());
        static byte[] Payload(int sender, int index) => Make((sender * Each) + index, index % 250 == 7 ? 70_000 : 40);

        Task sending = Task.WhenAll(Enumerable.Range(0, Senders).Select(sender => Task.Factory.StartNew(
            () =>
            {
                for (int index = 0; index < Each; index++)
                {
                    alice.To(bob).SendAsync(Payload(sender, index)).AsTask().Wait();
                }
            },
            TaskCreationOptions.LongRunning)));

        int[] next = new int[Senders];
        for (int count = 0; count < Senders * Each; count++)
        {
            WireMessage message = await bob.ReceiveAsync();
            int sender = message.Payload.Number() / Each;
            message.Payload.ShouldBe(Payload(sender, next[sender]++), count);
        }

        await sending;
        await bob.ExpectNothingAsync();
    }

    [NodeFact]
    public async Task Messages_of_every_size_arrive_where_udp_is_blocked()
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = (Start(options => options.DeadAfter = TimeSpan.FromSeconds(3)), Start());
        bob.Tap.BlocksUdp = true;

        await alice.DeliverAsync(bob, Mixed(300));

        await alice.ExpectStatesAsync(bob, WireState.UsingTcp);
        bob.To(alice).GetStatistics().Udp.BytesReceived.Should().Be(0);
    }

    [NodeFact]
    public async Task Messages_of_every_size_arrive_where_tcp_is_blocked()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());
        bob.Tap.BlocksTcp = true;

        await alice.DeliverAsync(bob, [.. Mixed(300), Make(1, 5 * MiB)]);

        alice.States.All.Should().BeEmpty();
    }
}
