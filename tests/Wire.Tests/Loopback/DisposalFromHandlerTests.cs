using Wire.Tests.Harness;

namespace Wire.Tests.Loopback;

public class DisposalFromHandlerTests
{
    [NodeFact]
    public async Task Disposal_that_an_async_handler_awaits_ends_after_the_rest_of_its_hand_back()
    {
        const int Count = 200;
        await using WireNode alice = WireNode.Start(), bob = WireNode.Start();
        WireNodeHandle toBob = alice.GetHandle(bob.Address);
        await toBob.PingAsync();
        await bob.StopReceivingAsync();
        var raisedByThen = new TaskCompletionSource<int>();
        int raised = 0;
        alice.Undelivered += async (_, _) =>
        {
            if (Interlocked.Increment(ref raised) > 1)
            {
                // Slow enough for the node to close meanwhile.
                Thread.Sleep(1);
                return;
            }

            await alice.DisposeAsync();
            raisedByThen.SetResult(Volatile.Read(ref raised));
        };

        for (int index = 0; index < Count; index++)
        {
            await toBob.SendAsync(new byte[10]);
        }

        await bob.DisposeAsync();

        (await raisedByThen.Task).Should().Be(Count);
    }
}
