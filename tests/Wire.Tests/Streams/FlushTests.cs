using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Streams;

public class FlushTests : NodeTest
{
    [NodeFact]
    public async Task Flush_waits_for_every_lane_and_needs_no_reader()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        WireNodeHandle toBob = alice.To(bob);
        toBob.FlushAsync().IsCompletedSuccessfully.Should().BeTrue();
        Task flush = null;

        await bob.Loop.WhileHeldAsync(async () =>
        {
            await toBob.Lane(6).SendAsync(Make(1, MiB));
            flush = toBob.FlushAsync();
            await alice.Loop.FinishTurnAsync();
            flush.IsCompleted.Should().BeFalse();
        });
        await flush;

        toBob.QueuedBytes.Should().Be(0);
        await bob.Node.DisposeAsync();
        await bob.ExpectAsync(Make(1, MiB));
    }

    [NodeFact]
    public async Task Flush_does_not_wait_for_later_messages()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(NoBudget);
        Task flush = null;

        await alice.Loop.WhileHeldAsync(() =>
        {
            alice.To(bob).TrySend(Make(1));
            flush = alice.To(bob).FlushAsync();
            return alice.To(bob).SendAllAsync(Numbered(1_000, KiB));
        });
        await flush;

        alice.To(bob).QueuedBytes.Should().BeGreaterThan(900 * KiB);
    }

    [NodeFact]
    public async Task Cancelled_flush_leaves_the_messages_queued()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(NoBudget);
        using var cancel = new CancellationTokenSource();
        await alice.To(bob).SendAllAsync(Numbered(100, KiB));
        Task flush = alice.To(bob).FlushAsync(cancel.Token);

        await cancel.CancelAsync();

        await IsCancelled(flush);
        await bob.ExpectAsync(Numbered(100, KiB));
    }

    [NodeFact]
    public async Task Failure_before_a_flush_faults_that_flush_alone()
    {
        (TestNode alice, TestNode bob) = (Start(), Start(options => options.MaxMessageSize = 100));
        await alice.To(bob).SendAsync(Make(1, 101));
        await alice.Undelivered.WaitForAsync(1);

        await FailsWith(WireError.MessageTooLarge, alice.To(bob).FlushAsync());

        await alice.DeliverAsync(bob, Make(2));
    }

    [NodeFact]
    public async Task Failure_faults_every_flush_that_waits_and_no_later_one()
    {
        (TestNode alice, TestNode bob) = (Start(), Start(options => options.MaxMessageSize = 100));
        Task[] flushes = [];

        await alice.Loop.WhileHeldAsync(async () =>
        {
            await alice.To(bob).SendAsync(Make(1, 101));
            flushes = [alice.To(bob).FlushAsync(), alice.To(bob).FlushAsync(), alice.To(bob).FlushAsync()];
        });

        await Task.WhenAll(flushes.Select(flush => FailsWith(WireError.MessageTooLarge, flush)));
        await alice.DeliverAsync(bob, Make(2));
    }
}
