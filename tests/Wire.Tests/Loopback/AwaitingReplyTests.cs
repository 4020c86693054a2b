using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

#pragma warning disable CA2012, xUnit1031 // These tests misuse a ValueTask as programs do.

namespace Wire.Tests.Loopback;

/// <summary>In release 1 a request's ValueTask held a task, so all that a task allows has to go on working.</summary>
public class AwaitingReplyTests : NodeTest
{
    [NodeFact]
    public async Task Request_can_be_blocked_on_and_awaited_by_many_before_and_after_its_reply()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        ValueTask<ReadOnlyMemory<byte>> reply = alice.To(bob).RequestAsync(Make(1));
        Task<ReadOnlyMemory<byte>>[] waits =
            [reply.AsTask(), reply.AsTask(), Task.Factory.StartNew(() => reply.Result, TaskCreationOptions.LongRunning)];
        WireMessage request = await bob.ReceiveAsync();
        waits.Should().NotContain(wait => wait.IsCompleted);

        await request.ReplyAsync(Make(2));

        Assert.All(await Task.WhenAll(waits), payload => payload.ShouldBe(Make(2)));
        (await reply).ShouldBe(Make(2));
        reply.IsCompletedSuccessfully.Should().BeTrue();
        reply.Result.ShouldBe(Make(2));
    }

    [NodeTheory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Blocked_caller_wakes_though_an_earlier_awaiter_waits_for_it(bool blocksOnTask)
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        using var woken = new ManualResetEventSlim();
        ValueTask<ReadOnlyMemory<byte>> reply = alice.To(bob).RequestAsync(Make(1));
        Task<bool> awaiter = AwaitAsync();
        var blocked = new Thread(() =>
        {
            _ = blocksOnTask ? reply.AsTask().Result : reply.Result;
            woken.Set();
        });
        blocked.Start();
        await Eventually(() => blocked.ThreadState == ThreadState.WaitSleepJoin);

        await (await bob.ReceiveAsync()).ReplyAsync(Make(2));

        (await awaiter).Should().BeTrue();
        async Task<bool> AwaitAsync()
        {
            await reply.ConfigureAwait(false);
            return woken.Wait(Patience);
        }
    }

    [NodeFact]
    public async Task Of_two_tasks_of_a_service_request_one_fails_and_harms_nothing_else()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        using IDisposable served = bob.Node.Serve("echo", (request, token) => request.ReplyAsync(request.Payload, token));
        for (int number = 0; number < 2_000; number++)
        {
            ValueTask<ReadOnlyMemory<byte>> reply = alice.To(bob).Service("echo").RequestAsync(Make(number));
            Task<ReadOnlyMemory<byte>>[] tasks = [reply.AsTask(), reply.AsTask()];

            await Assert.ThrowsAsync<InvalidOperationException>(() => Task.WhenAll(tasks));

            tasks.Single(task => task.IsCompletedSuccessfully).Result.ShouldBe(Make(number));
        }
    }

    [NodeFact]
    public async Task Cancelled_request_says_so_with_its_token_each_time()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        using var cancel = new CancellationTokenSource();
        ValueTask<ReadOnlyMemory<byte>> reply = alice.To(bob).RequestAsync(Make(1), cancel.Token);

        await cancel.CancelAsync();

        for (int time = 0; time < 2; time++)
        {
            (await Assert.ThrowsAsync<TaskCanceledException>(async () => await reply)).CancellationToken.Should().Be(cancel.Token);
            reply.IsCanceled.Should().BeTrue();
        }
    }

    [NodeFact]
    public async Task Await_returns_to_its_scheduler_with_its_async_locals()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        TaskScheduler scheduler = new ConcurrentExclusiveSchedulerPair().ExclusiveScheduler;
        var local = new AsyncLocal<int>();
        Task<(TaskScheduler, int)> seen = Task.Factory.StartNew(AskAsync, default, TaskCreationOptions.None, scheduler).Unwrap();
        await Task.Factory.StartNew(() => { }, default, TaskCreationOptions.None, scheduler);

        await (await bob.ReceiveAsync()).ReplyAsync(Make(2));

        (await seen).Should().Be((scheduler, 7));
        async Task<(TaskScheduler, int)> AskAsync()
        {
            local.Value = 7;
            await alice.To(bob).RequestAsync(Make(1));
            return (TaskScheduler.Current, local.Value);
        }
    }

    [NodeFact]
    public async Task Service_request_that_is_awaited_again_throws_and_never_gets_another_requests_reply()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        using IDisposable served = bob.Node.Serve("echo", (request, token) => request.ReplyAsync(request.Payload, token));
        ValueTask<ReadOnlyMemory<byte>> first = alice.To(bob).Service("echo").RequestAsync(Make(1));
        first.Result.ShouldBe(Make(1));

        ValueTask<ReadOnlyMemory<byte>> second = alice.To(bob).Service("echo").RequestAsync(Make(2));

        Assert.Throws<InvalidOperationException>(() => first.Result).Message.Should().Contain("AsTask");
        (await second).ShouldBe(Make(2));
    }

    [NodeFact]
    public async Task Cancellation_that_races_with_a_reply_never_reaches_the_callers_next_request()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        using IDisposable served = bob.Node.Serve("echo", (request, token) => request.ReplyAsync(request.Payload, token));
        var echo = alice.To(bob).Service("echo");

        await Task.WhenAll(Enumerable.Range(0, 8).Select(caller => Task.Run(async () =>
        {
            for (int number = caller; number < 8_000; number += 8)
            {
                using var cancel = new CancellationTokenSource();
                ValueTask<ReadOnlyMemory<byte>> racing = echo.RequestAsync(Make(number), cancel.Token);
                Task cancelled = Task.Run(() =>
                {
                    Thread.SpinWait(number % 500);
                    cancel.Cancel();
                });
                try
                {
                    (await racing).ShouldBe(Make(number));
                }
                catch (OperationCanceledException exception) when (exception.CancellationToken == cancel.Token)
                {
                    // Either may win.
                }

                (await echo.RequestAsync(Make(number + 1))).ShouldBe(Make(number + 1));
                await cancelled;
            }
        })));

        alice.To(bob).Peer.Outbox.Requests.IsEmpty.Should().BeTrue();
    }
}
