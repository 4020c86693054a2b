using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Node;

public class ReceiveQueueTests : NodeTest
{
    [NodeFact]
    public async Task Cancelled_receive_loses_no_message()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        for (int number = 0; number < 200; number++)
        {
            using var cancel = new CancellationTokenSource();
            Task<WireMessage> receive = bob.Node.ReceiveAsync(cancel.Token).AsTask();
            await alice.To(bob).SendAsync(Make(number));
            Thread.SpinWait(number * 20);

            cancel.Cancel();

            WireMessage message = await receive.ContinueWith(ended => ended.IsCanceled ? bob.ReceiveAsync() : ended).Unwrap();
            message.Payload.ShouldBe(Make(number), number);
        }
    }

    [NodeFact]
    public async Task Readers_share_the_messages_out_and_end_with_the_node()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        Task<WireMessage[]>[] readers = [.. Enumerable.Range(0, 4).Select(_ => bob.Node.ReceiveAllAsync().ToArrayAsync().AsTask())];
        byte[][] payloads = Mixed(5_000);

        await alice.To(bob).SendAllAsync(payloads);
        await alice.To(bob).FlushAsync();
        await bob.Node.DisposeAsync();

        // Checked only now, which shows that no payload's memory was used again.
        WireMessage[] kept = [.. (await Task.WhenAll(readers))
            .SelectMany(messages => messages)
            .OrderBy(message => message.Payload.Number())];
        kept.Length.Should().Be(payloads.Length);
        Assert.All(kept, (message, index) => message.Payload.ShouldBe(payloads[index], index));
    }
}
