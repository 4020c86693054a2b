using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class RequestTests : NodeTest
{
    [NodeFact]
    public async Task Five_thousand_requests_at_once_each_get_their_own_reply_in_any_order()
    {
        (TestNode alice, TestNode bob) = (Start(options => options.MaxQueuedBytes = 64 * KiB), Start());
        Task<ReadOnlyMemory<byte>>[] replies =
            [.. Numbered(5_000).Select((payload, number) => alice.To(bob).Lane(number % 3).RequestAsync(payload).AsTask())];
        var requests = new WireMessage[replies.Length];
        for (int index = 0; index < requests.Length; index++)
        {
            requests[index] = await bob.ReceiveAsync();
        }

        new Random(1).Shuffle(requests);
        foreach (WireMessage request in requests)
        {
            await request.ReplyAsync(Answer(request.Payload.Number()));
        }

        Assert.All(await Task.WhenAll(replies), (reply, number) => reply.ShouldBe(Answer(number), number));
        alice.To(bob).Peer.Outbox.Requests.IsEmpty.Should().BeTrue();
        static byte[] Answer(int number) => Make(number + 10_000, number % 1_000 == 0 ? 200_000 : 20);
    }

    [NodeFact]
    public async Task Requests_keep_their_place_among_messages_and_only_they_take_replies()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        await alice.To(bob).SendAsync(Make(1));
        Task<ReadOnlyMemory<byte>> reply = alice.To(bob).RequestAsync(default).AsTask();
        await alice.To(bob).SendAsync(Make(2));

        WireMessage[] messages = await bob.Node.ReceiveAllAsync().Take(3).ToArrayAsync();

        messages.Select(message => message.IsRequest).Should().Equal(false, true, false);
        await Assert.ThrowsAsync<InvalidOperationException>(() => messages[0].ReplyAsync(Make(3)).AsTask());
        await messages[1].ReplyAsync(default);
        (await reply).ShouldBe([]);
    }

    [NodeFact]
    public async Task Late_and_second_replies_are_dropped()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        using var cancel = new CancellationTokenSource();
        Task cancelled = alice.To(bob).RequestAsync(Make(1), cancel.Token).AsTask();
        Task<ReadOnlyMemory<byte>> reply = alice.To(bob).RequestAsync(Make(2)).AsTask();
        (WireMessage first, WireMessage second) = (await bob.ReceiveAsync(), await bob.ReceiveAsync());

        await cancel.CancelAsync();
        await IsCancelled(cancelled);
        await first.ReplyAsync(Make(3, MiB));
        await second.ReplyAsync(Make(4));
        await second.ReplyAsync(Make(5, MiB));
        await bob.To(alice).FlushAsync();

        (await reply).ShouldBe(Make(4));
        await alice.ExpectNothingAsync();
        alice.To(bob).Peer.Outbox.Requests.IsEmpty.Should().BeTrue();
        await Eventually(() => alice.Node.Local.Budget.Replies.Reserved == 0);
    }

    [NodeFact]
    public async Task Request_cancelled_while_it_waits_for_room_is_never_sent()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxQueuedBytes = 40);

        await alice.Loop.WhileHeldAsync(async () =>
        {
            using var cancel = new CancellationTokenSource();
            await alice.To(bob).SendAsync(Make(1));
            Task request = alice.To(bob).RequestAsync(Make(2), cancel.Token).AsTask();
            await cancel.CancelAsync();
            await IsCancelled(request);
        });

        await alice.To(bob).SendAsync(Make(3));
        await bob.ExpectAsync(Make(1), Make(3));
    }

    [NodeFact]
    public async Task Unanswered_request_times_out_and_the_peer_stays_alive()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.RequestTimeout = TimeSpan.FromMilliseconds(50));

        WireException error = await FailsWith(WireError.RequestTimedOut, alice.To(bob).RequestAsync(Make(1)).AsTask());

        error.Message.Should().Contain("RequestTimeout");
        await alice.ExpectLivenessAsync(bob, Liveness.Alive);
    }

    [NodeTheory, InlineData(true), InlineData(false)]
    public async Task Peers_death_faults_a_request_and_raises_no_undelivered(bool acknowledged)
    {
        ShareOneLoop();
        (TestNode alice, TestNode bob) = await StartPairAsync(Impatient);
        bob.Tap.BlocksUdp = bob.Tap.BlocksTcp = !acknowledged;
        Task request = alice.To(bob).RequestAsync(Make(1)).AsTask();
        await (acknowledged ? alice.To(bob).FlushAsync() : Task.CompletedTask);

        bob.Tap.Cut();

        await FailsWith(WireError.PeerSilent, request);
        await alice.ExpectNothingHandedBackAsync();
        alice.To(bob).QueuedBytes.Should().Be(0);
    }

    [NodeFact]
    public async Task Peers_restart_faults_the_request_that_it_had_taken()
    {
        var key = NodeKey.Generate();
        (TestNode alice, TestNode bob) = (Start(), Start(options => options.Key = key));
        Task request = alice.To(bob).RequestAsync(Make(1)).AsTask();
        await alice.To(bob).FlushAsync();
        bob.Tap.Cut();

        await Start(options => options.Key = key).DeliverAsync(alice, Make(2));

        await FailsWith(WireError.PeerRestarted, request);
        await alice.ExpectNothingHandedBackAsync();
    }

    [NodeTheory, InlineData(32), InlineData(MiB)]
    public async Task Handler_can_await_its_own_request_behind_unread_messages(int replySize)
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.ReceiveBudget = MiB);
        Task<ReadOnlyMemory<byte>> outer = alice.To(bob).RequestAsync(Make(1)).AsTask();
        byte[][] unread = Numbered(3, MiB);
        await alice.To(bob).SendAllAsync(unread);
        WireMessage request = await bob.ReceiveAsync();
        await Eventually(() => bob.Node.Local.Budget.Messages.Reserved > 0);

        Task<ReadOnlyMemory<byte>> inner = request.From.RequestAsync(Make(2)).AsTask();
        await (await alice.ReceiveAsync()).ReplyAsync(Make(3, replySize));
        await request.ReplyAsync(await inner);

        (await outer).ShouldBe(Make(3, replySize));
        await bob.ExpectAsync(unread);
    }

    [NodeFact]
    public async Task Request_or_reply_above_the_other_sides_limit_fails_alone()
    {
        (TestNode alice, TestNode bob) = (Start(), Start(options => options.MaxMessageSize = 100));

        await FailsWith(WireError.MessageTooLarge, alice.To(bob).RequestAsync(Make(1, 101)).AsTask());
        Task<ReadOnlyMemory<byte>> reply = bob.To(alice).RequestAsync(Make(2)).AsTask();
        WireMessage request = await alice.ReceiveAsync();
        await Assert.ThrowsAsync<ArgumentException>(() => request.ReplyAsync(Make(3, 101)).AsTask());
        await request.ReplyAsync(Make(4, 100));

        (await reply).ShouldBe(Make(4, 100));
        await alice.ExpectNothingHandedBackAsync();
    }
}
