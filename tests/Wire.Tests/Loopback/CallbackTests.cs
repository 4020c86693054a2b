using Microsoft.Extensions.Logging;
using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class CallbackTests : NodeTest
{
    [NodeFact]
    public async Task Handler_that_throws_is_logged_and_keeps_no_other_from_its_event()
    {
        (TestNode alice, TestNode bob) = (Start(), Start(options => options.MaxMessageSize = 100));
        var heard = new Recording<int>();
        alice.Node.StateChanged += (_, _) => throw new FormatException();
        alice.Node.Undelivered += (_, _) => throw new FormatException();
        alice.Node.Undelivered += (_, message) => heard.Add(message.Payload.Number());

        await alice.To(bob).OpenSocketAsync();
        await alice.To(bob).SendAllAsync([.. Numbered(2, 101), Make(2)]);

        (await heard.WaitForAsync(2)).Should().Equal(0, 1);
        await bob.ExpectAsync(Make(2));
        await alice.Node.DisposeAsync();
        (await alice.TakeErrorsAsync(alice.States.All.Length + alice.Undelivered.All.Length))
            .Should().OnlyContain(line => line.Exception is FormatException);
    }

    [NodeFact]
    public async Task Handler_that_blocks_holds_up_no_message()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());
        TaskCompletionSource entered = new(TaskCreationOptions.RunContinuationsAsynchronously), released = new();
        bob.Node.LivenessChanged += (_, _) => _ = entered.TrySetResult() && released.Task.Wait(Patience);

        await alice.To(bob).PingAsync();
        await entered.Task;
        await alice.DeliverAsync(bob, Mixed(300));
        await alice.To(bob).OpenSocketAsync();

        bob.States.All.Should().BeEmpty("events are raised one at a time");
        released.SetResult();
        await bob.ExpectStatesAsync(alice, WireState.UsingTcp);
    }

    [NodeFact]
    public async Task No_handler_or_continuation_runs_on_the_loop()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());
        var onLoop = new Recording<bool>();
        WireNodeHandle toBob = alice.To(bob);
        alice.Node.LivenessChanged += (_, _) => onLoop.Add(alice.Loop.IsLoopThread);

        await alice.Loop.WhileHeldAsync(() =>
        {
            Task[] calls =
            [
                toBob.RequestAsync(Make(1)).AsTask(),
                toBob.FlushAsync(),
                toBob.PingAsync(),
                toBob.OpenSocketAsync(),
                alice.Node.ReceiveAsync().AsTask(),
            ];
            Array.ForEach(calls, call => call.ContinueWith(
                _ => onLoop.Add(alice.Loop.IsLoopThread), TaskContinuationOptions.ExecuteSynchronously));
            return Task.CompletedTask;
        });
        await (await bob.ReceiveAsync()).ReplyAsync(Make(2));
        await bob.To(alice).SendAsync(Make(3));

        (await onLoop.WaitForAsync(6)).Should().AllBeEquivalentTo(false);
    }

    [NodeFact]
    public async Task Inline_receiver_takes_every_message_on_the_loop_in_place_of_the_queue()
    {
        var taken = new Recording<(byte[] Payload, bool OnLoop)>();
        TestNode bob = null;
        bob = Start(options => options.InlineReceiver = message =>
        {
            taken.Add((message.Payload.ToArray(), bob.Loop.IsLoopThread));
            _ = message.IsRequest && message.TryReply(message.Payload[..4]);
        });
        WireNodeHandle toBob = Start().To(bob);
        byte[][] payloads = [.. Mixed(1_000), Make(1, 6 * MiB), Make(2)];

        await toBob.SendAllAsync(payloads[..^1]);
        (await toBob.RequestAsync(payloads[^1])).ShouldBe(Make(2, 4));

        taken.All.Should().HaveCount(payloads.Length).And.OnlyContain(message => message.OnLoop);
        Assert.All(taken.All, (message, index) => Payloads.ShouldBe(message.Payload, payloads[index], index));
        Assert.Throws<InvalidOperationException>(() => bob.Node.TryReceive(out _));
    }

    [NodeFact]
    public async Task Inline_receiver_that_throws_is_logged_and_gets_the_next_message()
    {
        var taken = new Recording<int>();
        TestNode alice = Start(), bob = Start(options => options.InlineReceiver = message =>
        {
            taken.Add(Payloads.Number(message.Payload.ToArray()));
            throw new FormatException();
        });

        await alice.To(bob).SendAllAsync(Mixed(4, largeEvery: 2));
        await alice.To(bob).FlushAsync();

        taken.All.Should().Equal(0, 1, 2, 3);
        (await bob.TakeErrorsAsync(4)).Should().OnlyContain(line => line.Exception is FormatException);
    }

    [NodeFact]
    public async Task Handed_back_messages_are_logged_when_nobody_subscribes()
    {
        (TestNode alice, TestNode bob) = await StartPairAsync();
        alice.IgnoreUndelivered();
        bob.Tap.Cut();
        await alice.To(bob).SendAllAsync(Numbered(7));

        await alice.Node.DisposeAsync();

        alice.Log.All.Should().ContainSingle(line => line.Level == LogLevel.Warning)
            .Which.Text.Should().ContainAll("7 messages", bob.Address.ToString(), "Undelivered");
    }

    [NodeFact]
    public async Task Handler_can_send_a_handed_back_message_elsewhere()
    {
        (TestNode alice, TestNode bob, TestNode carol) = (Start(), Start(options => options.MaxMessageSize = 10), Start());
        alice.Node.Undelivered += (_, message) => alice.To(carol).TrySend(message.Payload.Span);

        await alice.To(bob).SendAllAsync(Numbered(200));

        await carol.ExpectAsync(Numbered(200));
    }
}
