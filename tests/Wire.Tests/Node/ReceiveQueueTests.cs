using System.Runtime.InteropServices;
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
    public async Task Each_payload_of_a_flood_fills_an_array_of_its_own_and_keeps_its_place_lane_and_kind()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        byte[][] payloads = [.. Enumerable.Range(0, 20_000).Select(number => Make(number, 4 + (number % 90)))];
        List<Task<ReadOnlyMemory<byte>>> replies = [];
        foreach (byte[] payload in payloads)
        {
            if (Payloads.Number(payload) % 100 == 0)
            {
                replies.Add(alice.To(bob).Lane(3).RequestAsync(payload).AsTask());
            }
            else
            {
                await alice.To(bob).Lane(3).SendAsync(payload);
            }
        }

        WireMessage[] kept = await bob.Node.ReceiveAllAsync().Take(payloads.Length).ToArrayAsync();

        Assert.All(kept, (message, index) =>
        {
            message.Payload.ShouldBe(payloads[index], index);
            Assert.True(MemoryMarshal.TryGetArray(message.Payload, out ArraySegment<byte> held));
            Assert.Equal((payloads[index].Length, 3, index % 100 == 0), (held.Array.Length, message.Lane, message.IsRequest));
        });
        foreach (WireMessage request in kept.Where(message => message.IsRequest))
        {
            await request.ReplyAsync(request.Payload);
        }

        Assert.All(await Task.WhenAll(replies), (reply, index) => reply.ShouldBe(payloads[100 * index], index));
    }

    [NodeTheory]
    [InlineData(true, true)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(false, false)]
    public async Task Either_token_ends_an_enumeration_and_leaves_the_rest_unread(bool cancelsCallsToken, bool givesBoth)
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        await alice.To(bob).SendAllAsync(Numbered(200));
        await alice.To(bob).FlushAsync();
        using CancellationTokenSource cancel = new(), other = new();
        CancellationToken idle = givesBoth ? other.Token : default;
        await using IAsyncEnumerator<WireMessage> messages = bob.Node
            .ReceiveAllAsync(cancelsCallsToken ? cancel.Token : idle)
            .GetAsyncEnumerator(cancelsCallsToken ? idle : cancel.Token);
        (await messages.MoveNextAsync()).Should().BeTrue();

        await cancel.CancelAsync();

        await IsCancelled(messages.MoveNextAsync().AsTask());
        (await messages.MoveNextAsync()).Should().BeFalse();
        (await bob.ReceiveAsync()).Payload.ShouldBe(Make(1));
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
