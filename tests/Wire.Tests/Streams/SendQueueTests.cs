using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Streams;

public class SendQueueTests : NodeTest
{
    [NodeFact]
    public async Task Full_queue_says_no_and_an_empty_one_takes_any_size()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxQueuedBytes = 72);
        WireNodeHandle toBob = alice.To(bob);

        await alice.Loop.WhileHeldAsync(() =>
        {
            Numbered(3).Select(payload => toBob.TrySend(payload)).ToArray().Should().Equal(true, true, false);
            toBob.QueuedBytes.Should().Be(72);
            return Task.CompletedTask;
        });
        await toBob.FlushAsync();
        toBob.TrySend(Make(3, MiB)).Should().BeTrue();

        await bob.ExpectAsync(Make(0), Make(1), Make(3, MiB));
    }

    [NodeFact]
    public async Task Waiting_senders_go_in_the_order_of_their_calls()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxQueuedBytes = 4 * KiB);
        byte[][] payloads = [Make(0), Make(1, 100_000), .. Mixed(300, largeEvery: 30)];
        Task[] sends = [];

        await alice.Loop.WhileHeldAsync(() =>
        {
            sends = [.. payloads.Select(payload => alice.To(bob).SendAsync(payload).AsTask())];
            sends.Count(send => send.IsCompleted).Should().Be(1, "small messages that would fit must not pass the large one");
            alice.To(bob).TrySend([]).Should().BeFalse();
            return Task.CompletedTask;
        });

        await Task.WhenAll([.. sends, bob.ExpectAsync(payloads)]);
    }

    [NodeFact]
    public async Task Cancelled_send_has_queued_nothing_and_lets_the_next_one_in()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxQueuedBytes = 100);
        WireNodeHandle toBob = alice.To(bob);
        using var cancel = new CancellationTokenSource();

        await alice.Loop.WhileHeldAsync(async () =>
        {
            await toBob.SendAsync(Make(1));
            (Task large, Task small) = (toBob.SendAsync(Make(2, 90), cancel.Token).AsTask(), toBob.SendAsync(Make(3)).AsTask());
            await cancel.CancelAsync();
            await Task.WhenAll(IsCancelled(large), small);
        });
        await toBob.FlushAsync();
        await IsCancelled(toBob.SendAsync(Make(4), cancel.Token).AsTask());
        await toBob.SendAsync(Make(5));

        await bob.ExpectAsync(Make(1), Make(3), Make(5));
    }

    [NodeFact]
    public async Task Send_that_races_with_its_cancellation_either_arrives_or_throws()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxQueuedBytes = 200);
        byte[][] payloads = Numbered(600);
        CancellationTokenSource[] cancels = [.. payloads.Select(_ => new CancellationTokenSource())];
        Task[] sends = [.. payloads.Select((payload, index) => alice.To(bob).SendAsync(payload, cancels[index].Token).AsTask())];

        for (int index = 0; index + 3 < sends.Length; index += 4)
        {
            await sends[index];
            cancels[index + 1].Cancel();
            cancels[index + 3].Cancel();
        }

        await Task.WhenAll(sends).ContinueWith(_ => { });
        await bob.ExpectAsync([.. payloads.Where((_, index) => !sends[index].IsCanceled)]);
        await alice.DeliverAsync(bob, Make(1_000));
    }

    [NodeFact]
    public async Task Payload_is_copied_when_the_send_completes()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        byte[][] payloads = Mixed(2, largeEvery: 2);

        await alice.Loop.WhileHeldAsync(async () =>
        {
            await alice.To(bob).SendAllAsync(payloads);
            Array.ForEach(payloads, Array.Clear);
        });

        await bob.ExpectAsync(Mixed(2, largeEvery: 2));
    }

    [NodeFact]
    public async Task Oversized_message_throws_at_the_call()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxMessageSize = 1_000);
        (WireNodeHandle toBob, byte[] oversized) = (alice.To(bob), Make(1, 1_001));
        Action[] calls =
        [
            () => toBob.TrySend(oversized),
            () => toBob.SendAsync(oversized).AsTask(),
            () => toBob.Lane(1).RequestAsync(oversized).AsTask(),
        ];

        Assert.All(calls, call => Assert.Throws<ArgumentException>("payload", call)
            .Message.Should().ContainAll("1001", "MaxMessageSize", "1000"));

        await alice.DeliverAsync(bob, Make(2, 1_000));
    }

    [NodeFact]
    public async Task Message_above_the_peers_limit_is_handed_back_alone()
    {
        (TestNode alice, TestNode bob) = (Start(), Start(options => options.MaxMessageSize = 1_000));

        await alice.To(bob).SendAllAsync([Make(1, 1_001), Make(2), Make(3, 1_000), Make(4, MiB), Make(5, 1_001), Make(6)]);

        await bob.ExpectAsync(Make(2), Make(3, 1_000), Make(6));
        UndeliveredEventArgs[] returned =
            await alice.ExpectHandedBackAsync(WireError.MessageTooLarge, Make(1, 1_001), Make(4, MiB), Make(5, 1_001));
        returned.Should().OnlyContain(message => !message.MayHaveArrived && message.Error.Message.Contains("1000"));
        await alice.ExpectLivenessAsync(bob, Liveness.Alive);
    }

    [NodeFact]
    public async Task Handed_back_messages_count_as_queued_until_they_are_raised()
    {
        (TestNode alice, TestNode bob) = (Start(), Start(options => options.MaxMessageSize = 10));
        var released = new TaskCompletionSource();
        alice.Node.Local.Events.WhenRaised(() => released.Task.Wait(Patience));

        await alice.To(bob).SendAsync(Make(1));
        await FailsWith(WireError.MessageTooLarge, alice.To(bob).FlushAsync());

        alice.To(bob).QueuedBytes.Should().Be(36);
        released.SetResult();
        await alice.ExpectHandedBackAsync(WireError.MessageTooLarge, Make(1));
        alice.To(bob).QueuedBytes.Should().Be(0);
    }
}
