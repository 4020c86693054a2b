namespace Wire.Testing.Tests.FieldFaults;

/// <summary>Peers that die, come back, or turn out to be two.</summary>
public class ReturningPeerTests
{
    [Fact]
    public Task All_senders_that_wait_for_a_crashed_peer_are_free_at_its_death() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        stage.Simulation.Crash(bob.Node);

        Task[] senders = [.. Enumerable.Range(0, 100).Select(_ => flow.SendAsync(size: 1 << 20))];
        await stage.Seconds(1);
        senders.Count(sender => !sender.IsCompleted).Should().BeGreaterThan(90);
        await stage.UntilAsync(() => flow.Handle.Liveness == Liveness.Dead);
        await stage.Seconds(0.01);

        senders.Should().OnlyContain(sender => sender.IsCompletedSuccessfully);
        flow.ShouldHaveHandedBack(first: 1, count: 100, WireError.PeerSilent);
    }, seeds: 1);

    [Fact]
    public Task Quick_restart_raises_an_event() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        (await alice.ConnectAsync(bob)).Handle.KeepAlive = true;
        List<(Liveness, WireError?)> changes = [];
        alice.Node.LivenessChanged += (_, change) => changes.Add((change.Current, change.Error?.Error));

        stage.Restart(bob);
        await stage.Seconds(10);

        changes.Should().Equal((Liveness.Unknown, WireError.PeerRestarted), (Liveness.Alive, null));
    });

    [Fact]
    public Task Dead_member_that_is_added_again_dies_again_and_only_once() => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        WireNodeHandle member = (await alice.ConnectAsync(bob)).Handle;
        member.KeepAlive = true;
        stage.Simulation.Crash(bob.Node);
        await stage.UntilAsync(() => member.Liveness == Liveness.Dead);
        member.KeepAlive = false;
        await stage.Seconds(1);

        member.KeepAlive = true;
        await stage.Seconds(60);

        alice.Verdicts.Count(verdict => verdict == Liveness.Dead).Should().Be(2);
    });

    [Fact]
    public Task Machines_that_share_a_key_are_warned_and_so_is_their_hub() => Stage.RunAsync(async stage =>
    {
        Actor hub = stage.Start();
        Actor[] twins = stage.StartMany(2, new WireOptions { Key = NodeKey.Generate() });
        Flow[] flows = [.. twins.Select(twin => twin.FlowTo(hub))];

        await Task.WhenAll(flows.Select(flow => flow.TrickleAsync(seconds: 5)));

        hub.Log.Should().ContainSingle(line => line.StartsWith("Two running nodes share the key"));
        twins.Should().AllSatisfy(twin => twin.Log.Should().ContainSingle(line => line.Contains("shares this node's key")));
    });

    [Fact]
    public Task Node_that_restarts_often_is_not_taken_for_two() => Stage.RunAsync(async stage =>
    {
        (Actor hub, Actor member) = stage.StartPair();
        for (int start = 0; start < 12; start++)
        {
            await member.ConnectAsync(hub);
            member = stage.Restart(member);
        }

        hub.Associations.Should().Be(12);
        stage.Actors.SelectMany(actor => actor.Log).Should().NotContain(line => line.Contains("Key of its own"));
    });
}
