namespace Wire.Testing.Tests;

public class CallbackThreadTests
{
    [Fact]
    public Task Several_waiters_for_one_reply_stay_on_the_simulations_thread() => Simulation.RunAsync(1, async sim =>
    {
        WireNode echo = sim.StartNode(new() { InlineReceiver = request => request.TryReply(request.Payload) });
        ValueTask<ReadOnlyMemory<byte>> reply = sim.StartNode().GetHandle(echo.Address).RequestAsync(new byte[3]);
        async Task<int> WaitAsync()
        {
            await reply.AsTask().ConfigureAwait(false);
            return Environment.CurrentManagedThreadId;
        }

        int[] threads = await Task.WhenAll(WaitAsync(), WaitAsync(), WaitAsync());

        threads.Should().AllBeEquivalentTo(Environment.CurrentManagedThreadId);
    });

    [Theory]
    [InlineData("handler")]
    [InlineData("async handler")]
    [InlineData("inline receiver")]
    public Task Code_without_a_context_that_a_callback_wakes_stays_on_the_simulations_thread(string callback) =>
        Simulation.RunAsync(1, async sim =>
        {
            var called = new TaskCompletionSource();
            WireNode node = sim.StartNode(
                new() { InlineReceiver = message => _ = callback == "inline receiver" && called.TrySetResult() });
            node.LivenessChanged += (_, _) => _ = callback == "handler" && called.TrySetResult();
            node.LivenessChanged += async (_, _) =>
            {
                _ = callback == "async handler" && called.TrySetResult();
                await sim.Seconds(0.1);
            };
            async Task<int> WaitAsync()
            {
                await called.Task.ConfigureAwait(false);
                return Environment.CurrentManagedThreadId;
            }

            Task<int> woken = WaitAsync();
            await sim.StartNode().GetHandle(node.Address).SendAsync(new byte[1]);

            (await woken).Should().Be(Environment.CurrentManagedThreadId);
        });
}
