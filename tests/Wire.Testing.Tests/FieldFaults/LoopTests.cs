namespace Wire.Testing.Tests.FieldFaults;

public class LoopTests
{
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Hundreds_of_senders_fit_the_enlarged_buffer_or_take_overflow_for_congestion(bool isEnlarged) =>
        Stage.RunAsync(async stage =>
        {
            var options = new WireOptions { MaxOpenSockets = 0 };
            Actor hub = stage.Start(isEnlarged ? options : options with { DatagramBufferSize = 200_000 });
            Flow[] flows = await Task.WhenAll(stage.StartMany(200).Select(peer => peer.ConnectAsync(hub)));
            long firstWindow = flows.Min(flow => flow.Statistics.CongestionWindow);

            // A simulated loop costs no time, so it must be held up for its buffer to fill.
            stage.Simulation.Pause(hub.Node, TimeSpan.FromMilliseconds(20));
            await Task.WhenAll(flows.Select(flow => flow.SendAsync(size: 10_000)));

            await stage.AllShouldArriveAsync();
            (stage.Simulation.Count(Fault.BufferOverflow) == 0).Should().Be(isEnlarged);
            flows.All(flow => flow.Statistics.CongestionWindow >= firstWindow).Should().Be(isEnlarged);
        }, seeds: 1);

    [Fact]
    public Task Idle_node_sleeps_until_its_next_deadline() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        await alice.FlowTo(bob).SendMixedAsync();
        await stage.AllShouldArriveAsync();
        await stage.Seconds(5);

        (await TurnsWithinAsync(20)).Should().BeLessThanOrEqualTo(2, "the next deadline is the socket's, after 30 s");
        (await TurnsWithinAsync(60)).Should().BeInRange(2, 30, "the socket closes, and then the association");
        stage.Actors.Should().OnlyContain(actor => actor.Node.OpenSockets == 0 && actor.Verdicts.Last() == Liveness.Unknown);
        (await TurnsWithinAsync(400)).Should().Be(0);

        async Task<int> TurnsWithinAsync(int seconds)
        {
            int before = alice.Turns + bob.Turns;
            await stage.Seconds(seconds);
            return alice.Turns + bob.Turns - before;
        }
    });

    [Fact]
    public Task Handlers_and_inline_receivers_that_throw_are_logged_and_the_node_goes_on() => Stage.RunAsync(async stage =>
    {
        stage.Simulation.AllowUnhandled<InvalidOperationException>();
        Actor alice = stage.Start();
        Actor bob = stage.Start(new()
        {
            InlineReceiver = message =>
            {
                Flow.Of(stage, message.Payload).OnArrived(message.Payload);
                throw new InvalidOperationException("from the receiver");
            },
        });
        alice.Node.StateChanged += (_, _) => throw new InvalidOperationException("from a state");
        alice.Node.LivenessChanged += (_, _) => throw new InvalidOperationException("from a liveness");
        alice.Node.ProximityChanged += (_, _) => throw new InvalidOperationException("from a proximity");
        alice.Node.Undelivered += (_, _) => throw new InvalidOperationException("from a hand-back");
        Flow flow = alice.FlowTo(bob);
        await flow.SendMixedAsync(2);
        await stage.AllShouldArriveAsync();

        stage.Simulation.Crash(bob.Node);
        await flow.SendAsync(3);
        await flow.SettleAsync();
        flow.HandedBack.Should().HaveCount(3);
        string.Concat(alice.Log).Should().ContainAll("from a state", "from a liveness", "from a proximity", "from a hand-back");
        string.Concat(bob.Log).Should().Contain("from the receiver");
    });

    [Theory]
    [InlineData("twice")]
    [InlineData("from a handler")]
    [InlineData("from the loop")]
    [InlineData("while the peer disconnects")]
    [InlineData("while the peer is silent")]
    public Task Disposal_ends_in_bounded_time_and_leaks_nothing(string how) => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Slow);
        Actor alice = null;
        alice = stage.Start(new() { InlineReceiver = _ => alice.Node.Dispose() });
        Actor bob = stage.Start();
        Flow flow = await alice.ConnectAsync(bob);
        await flow.Handle.OpenSocketAsync();
        await flow.SendMixedAsync(3);
        await stage.UpToSeconds(0.05);

        switch (how)
        {
            case "twice":
                _ = alice.Node.DisposeAsync().AsTask();
                alice.Node.Dispose();
                break;
            case "from a handler":
                alice.Node.StateChanged += (_, _) => alice.Node.Dispose();
                _ = flow.Handle.DisconnectAsync();
                break;
            case "from the loop":
                await bob.FlowTo(alice).SendAsync();
                break;
            case "while the peer disconnects":
                _ = bob.HandleOf(alice).DisconnectAsync();
                await stage.UpToSeconds(0.01);
                alice.Node.Dispose();
                break;
            case "while the peer is silent":
                stage.Network.Partition(bob.Host);
                alice.Node.Dispose();
                break;
        }

        await stage.UntilAsync(() => !alice.Process.IsRunning, withinSeconds: new WireOptions().Linger.TotalSeconds + 0.5);
        await alice.Node.DisposeAsync();
        await flow.SettleAsync(withinSeconds: 0);
        (flow.HandedBack.Count > 0).Should().Be(how == "while the peer is silent");
        alice.Process.Sockets.Should().BeEmpty();
        alice.Node.Loop.Buffers.Outstanding.Should().Be(0);
    });
}
