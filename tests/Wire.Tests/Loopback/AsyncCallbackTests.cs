using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

/// <summary>Callbacks that wait, or that wake code which waits.</summary>
public class AsyncCallbackTests : NodeTest
{
    [NodeTheory]
    [InlineData("handler", true)]
    [InlineData("handler", false)]
    [InlineData("inline receiver", true)]
    public async Task Disposal_by_code_that_a_callback_wakes_drains(string callback, bool isAwaited)
    {
        // A plain source runs its continuation inside SetResult, if it may.
        var woken = new TaskCompletionSource();
        TestNode bob = Start(), alice = Start(options =>
        {
            options.Linger = Patience;
            options.InlineReceiver = callback == "handler" ? null : _ => woken.TrySetResult();
        });
        alice.Node.LivenessChanged += (_, _) => _ = callback == "handler" && woken.TrySetResult();
        WireNodeHandle toBob = alice.To(bob);
        byte[][] payloads = Numbered(1_000, size: 16);
        Task<long> unacknowledged = SendAndDisposeAsync();

        await bob.To(alice).SendAsync(Make(0));

        (await unacknowledged).Should().Be(0);
        await bob.ExpectAsync(payloads);
        await alice.ExpectNothingHandedBackAsync();

        async Task<long> SendAndDisposeAsync()
        {
            await woken.Task.ConfigureAwait(false);
            payloads.Should().OnlyContain(payload => toBob.TrySend(payload));
            if (isAwaited)
            {
                await alice.Node.DisposeAsync();
            }
            else
            {
                alice.Node.Dispose();
            }

            return toBob.QueuedBytes;
        }
    }

    [NodeTheory]
    [InlineData("handler", true)]
    [InlineData("handler", false)]
    [InlineData("inline receiver", true)]
    [InlineData("admit", true)]
    public async Task Exception_of_async_code_in_a_callback_is_logged_and_the_node_goes_on(string callback, bool waitsFirst)
    {
        var planted = new FormatException("planted");
        TestNode bob = Start(), alice = Start(options =>
        {
            options.InlineReceiver = _ => ThrowIn("inline receiver");
            options.Admit = _ =>
            {
                ThrowIn("admit");
                return true;
            };
        });
        alice.Node.LivenessChanged += (_, change) => ThrowIn(change.Current == Liveness.Alive ? "handler" : "");

        await bob.To(alice).SendAsync(Make(0));

        (await alice.TakeErrorsAsync(1)).Should().ContainSingle().Which.Exception.Should().BeSameAs(planted);
        await alice.DeliverAsync(bob, Numbered(3));

        async void ThrowIn(string place)
        {
            if (place == callback)
            {
                await Task.Delay(waitsFirst ? 1 : 0);
                throw planted;
            }
        }
    }
}
