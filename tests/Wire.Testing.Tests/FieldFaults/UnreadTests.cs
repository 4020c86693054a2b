namespace Wire.Testing.Tests.FieldFaults;

/// <summary>What becomes of an association whose application does not read.</summary>
public class UnreadTests
{
    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public Task Association_closes_when_idle_only_after_its_messages_are_read(bool readerAsks) => Stage.RunAsync(async stage =>
    {
        var hasty = new WireOptions { IdleTimeout = TimeSpan.FromSeconds(1) };
        Actor alice = stage.Start(readerAsks ? null : hasty), bob = stage.Start(readerAsks ? hasty : null);
        bob.StopReading();
        Flow flow = alice.FlowTo(bob);
        await flow.SendAsync(3);

        await stage.Seconds(10);
        alice.Verdicts.Should().Equal(Liveness.Alive);

        bob.ResumeReading();
        await stage.UntilAsync(() => flow.Handle.Liveness == Liveness.Unknown, withinSeconds: 3);
        await stage.AllShouldArriveAsync();
    });

    [Fact]
    public Task Restart_under_a_slow_reader_hands_back_the_messages_that_waited_for_credit() => Stage.RunAsync(async stage =>
    {
        // With their prefixes 32 fill the credit exactly, so that none is half sent.
        const int size = 1_020, taken = 32, waiting = 8;
        (Actor alice, Actor bob) = stage.StartPair(new() { ReceiveBudget = 0 });
        bob.StopReading();
        Flow flow = alice.FlowTo(bob);
        await flow.SendAsync(taken + waiting, size);
        await stage.Seconds(1);

        Actor reborn = stage.Restart(bob);
        await stage.UntilAsync(() => flow.Handle.QueuedBytes == 0, withinSeconds: 2);
        await stage.Seconds(0.1);

        flow.ShouldHaveHandedBack(first: taken, count: waiting, WireError.PeerRestarted);
        flow.HandedBack.Should().NotContain(message => message.MayHaveArrived);
        reborn.Received.Should().Be(0);
    });
}
