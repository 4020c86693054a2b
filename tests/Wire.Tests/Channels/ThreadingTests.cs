using Wire.Node.Services;
using Wire.Tests.Harness;

namespace Wire.Tests.Channels;

/// <summary>Handlers and readers on the real thread pool.</summary>
public class ThreadingTests : StreamTest
{
    [NodeFact]
    public async Task Handler_that_blocks_holds_up_neither_the_loop_nor_another_service()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        using var release = new ManualResetEventSlim();
        var entered = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        await using ServiceRegistration echo = bob.Node.Serve("echo", (request, token) => request.ReplyAsync(request.Payload, token));
        await using ServiceRegistration blocking = bob.Node.Serve("blocking", (request, token) =>
        {
            entered.SetResult();
            release.Wait(token);
            return request.ReplyAsync(request.Payload, token);
        });
        Task blocked = alice.To(bob).Service("blocking").RequestAsync(Payloads.Make(1)).AsTask();
        await entered.Task;

        (await alice.To(bob).Service("echo").RequestAsync(Payloads.Make(2))).ShouldBe(Payloads.Make(2));
        await alice.DeliverAsync(bob, Payloads.Numbered(3));

        blocked.IsCompleted.Should().BeFalse();
        release.Set();
        await blocked;
    }

    [NodeFact]
    public async Task Requests_run_side_by_side_though_their_handlers_block()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        using var together = new Barrier(3);
        await using ServiceRegistration served = bob.Node.Serve("meet", (request, token) =>
        {
            together.SignalAndWait(token);
            return request.ReplyAsync(default, token);
        });

        await Task.WhenAll(Enumerable.Range(0, 3).Select(_ => alice.To(bob).Service("meet").RequestAsync(default).AsTask()));

        together.CurrentPhaseNumber.Should().Be(1);
    }

    [NodeFact]
    public async Task Callers_of_a_busy_node_may_block_on_their_next_request()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        await using ServiceRegistration served = bob.Node.Serve("echo", (request, token) => request.ReplyAsync(request.Payload, token));
        WireService echo = alice.To(bob).Service("echo");

        await Task.WhenAll(Enumerable.Range(0, 4).Select(caller => Task.Run(async () =>
        {
            for (int number = 0; number < 5_000; number++)
            {
                Task<ReadOnlyMemory<byte>> reply = echo.RequestAsync(Payloads.Make(number)).AsTask();
                Assert.True(caller != 0 || number % 100 != 99 || reply.Wait(Patience));
                (await reply).ShouldBe(Payloads.Make(number));
            }
        })));
    }

    [NodeFact]
    public async Task Callback_of_a_busy_node_may_wait_for_its_own_async_code()
    {
        int stalls = 0;
        TestNode alice = Start(), bob = Start(options => options.InlineReceiver = request =>
        {
            stalls += stalls > 0 || request.Payload[3] % 16 != 15 || YieldAsync().Wait(Patience) ? 0 : 1;
            request.TryReply(default);
        });

        for (int number = 0; number < 10_000; number++)
        {
            await alice.To(bob).RequestAsync(Payloads.Make(number));
        }

        stalls.Should().Be(0);
        static async Task YieldAsync() => await Task.Yield();
    }

    [NodeFact]
    public async Task Slow_request_gives_its_thread_back_to_the_pool()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxConcurrentRequests = 1);
        int runs = 0;
        bob.Loop.Offloading += work => Interlocked.Add(ref runs, work is ServiceInbox ? 1 : 0);
        await using ServiceRegistration served = bob.Node.Serve("slow", (request, token) =>
        {
            Thread.Sleep(3);
            return request.ReplyAsync(default, token);
        });

        await Task.WhenAll(Enumerable.Range(0, 50).Select(_ => alice.To(bob).Service("slow").RequestAsync(default).AsTask()));

        runs.Should().BeGreaterThanOrEqualTo(50);
    }

    [NodeFact]
    public async Task Messages_are_handled_in_order_and_a_request_sees_all_that_came_before_it()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        var handled = new Recording<int>();
        await using ServiceRegistration served = bob.Node.Serve("order", async (message, token) =>
        {
            if (message.IsRequest)
            {
                await message.ReplyAsync(Payloads.Make(handled.All.Length), token);
                return;
            }

            await Task.Yield();
            handled.Add(message.Payload.Number());
        });
        WireService service = alice.To(bob).Service("order");
        List<Task<ReadOnlyMemory<byte>>> counts = [];

        foreach (byte[] payload in Payloads.Numbered(1_000))
        {
            await service.SendAsync(payload);
            counts.Add(service.RequestAsync(default).AsTask());
        }

        (await Task.WhenAll(counts)).Where((count, index) => count.Number() <= index).Should().BeEmpty();
        handled.All.Should().Equal(Enumerable.Range(0, 1_000));
    }

    [NodeFact]
    public async Task Registration_that_is_disposed_under_load_loses_no_message()
    {
        const int Count = 5_000;
        (TestNode alice, TestNode bob) = await StartPairAsync(options => options.MaxQueuedBytes = 4 * KiB);
        var handled = new Recording<int>();
        Task sending = Task.Run(async () =>
        {
            foreach (byte[] payload in Payloads.Numbered(Count))
            {
                await alice.To(bob).Service("flicker").SendAsync(payload);
            }
        });

        await alice.Undelivered.WaitForAsync(1);
        while (!sending.IsCompleted)
        {
            var taken = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            await using ServiceRegistration served = bob.Node.Serve("flicker", (message, _) =>
            {
                handled.Add(message.Payload.Number());
                taken.TrySetResult();
                return default;
            });
            await Task.WhenAny(taken.Task, sending);
        }

        await Eventually(() => handled.All.Length + alice.Undelivered.All.Length >= Count);
        handled.All.Should().BeInAscendingOrder();
        handled.All.Concat(alice.Undelivered.All.Select(message => message.Payload.Number())).Order()
            .Should().Equal(Enumerable.Range(0, Count));
    }

    [NodeFact]
    public async Task Callback_on_a_handlers_token_runs_off_the_loop_and_may_throw()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        using var caller = new CancellationTokenSource();
        var onLoop = new TaskCompletionSource<bool>(TaskCreationOptions.RunContinuationsAsynchronously);
        await using ServiceRegistration served = bob.Node.Serve("wait", async (_, token) =>
        {
            token.Register(() =>
            {
                onLoop.SetResult(bob.Node.Local.Context.Platform.IsLoopThread);
                throw new FormatException();
            });
            await caller.CancelAsync();
            await onLoop.Task;
        });

        await IsCancelled(alice.To(bob).Service("wait").RequestAsync(default, caller.Token).AsTask());

        (await onLoop.Task).Should().BeFalse();
        (await bob.TakeErrorsAsync(1))[0].Exception.ToString().Should().Contain(nameof(FormatException));
        await alice.DeliverAsync(bob, Payloads.Numbered(1));
    }

    [NodeFact]
    public async Task Code_after_a_read_runs_off_the_loop_and_keeps_its_async_locals()
    {
        (WireStream near, WireStream far) = await OpenAsync();
        var local = new AsyncLocal<int> { Value = 7 };
        Task<(bool, int)> reading = ReadAsync();

        near.WriteByte(1);

        (await reading).Should().Be((false, 7));

        async Task<(bool, int)> ReadAsync()
        {
            await far.ReadExactlyAsync(new byte[1]).ConfigureAwait(false);
            return (far.State.Mailbox.Context.Platform.IsLoopThread, local.Value);
        }
    }
}
