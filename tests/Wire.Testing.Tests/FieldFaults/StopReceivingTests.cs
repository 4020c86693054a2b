namespace Wire.Testing.Tests.FieldFaults;

/// <summary><see cref="WireNode.StopReceivingAsync"/>.</summary>
public class StopReceivingTests
{
    [Theory]
    [InlineData(Flow.Small)]
    [InlineData(Flow.Large)]
    public Task Later_messages_stay_with_their_sender_until_the_node_leaves(int size) => Stage.RunAsync(async stage =>
    {
        (Actor alice, Actor bob) = stage.StartPair();
        Flow flow = await alice.ConnectAsync(bob);
        Task sending = flow.TrickleAsync(seconds: 1.5, size);
        await stage.Seconds(0.5);
        await stage.UpToSeconds(0.1);

        await bob.Node.StopReceivingAsync();
        int taken = flow.Arrived.Count;
        await sending;
        await stage.Seconds(30);
        stage.ShouldHaveNoDeaths();
        await bob.Node.DisposeAsync();

        await flow.SettleAsync();
        flow.ShouldHaveHandedBack(first: taken, count: flow.Sent - taken, WireError.PeerLeft);
        flow.HandedBack.Should().NotBeEmpty().And.NotContain(message => message.MayHaveArrived);
    });

    [Fact]
    public Task Sends_replies_and_own_requests_still_work() => Stage.RunAsync(async stage =>
    {
        WireNode node = stage.Simulation.StartNode(), peer = stage.Simulation.StartNode();
        WireNodeHandle toNode = peer.GetHandle(node.Address), toPeer = node.GetHandle(peer.Address);
        Task<ReadOnlyMemory<byte>> asked = toNode.RequestAsync(new byte[1]).AsTask();
        WireMessage request = await node.ReceiveAsync();

        await node.StopReceivingAsync();
        await toNode.SendAsync(new byte[1]);
        toNode.TrySendUnreliable([1]).Should().BeTrue();
        await request.ReplyAsync(new byte[] { 2 });
        Task<ReadOnlyMemory<byte>> own = toPeer.RequestAsync(new byte[1]).AsTask();
        await (await peer.ReceiveAsync()).ReplyAsync(new byte[] { 3 });

        (await asked).ToArray().Should().Equal(2);
        (await own).ToArray().Should().Equal(3);
        node.TryReceive(out _).Should().BeFalse();
    });

    [Theory]
    [InlineData(5)]
    [InlineData(2)]
    public Task Wait_lasts_while_the_reader_makes_progress(int reads) => Stage.RunAsync(async stage =>
    {
        WireNode node = await StartWithUnreadAsync(stage, 5);

        Task stopped = node.StopReceivingAsync();
        for (int count = 0; count < reads; count++)
        {
            await stage.Seconds(2);
            stopped.IsCompleted.Should().BeFalse();
            await node.ReceiveAsync();
        }

        TimeSpan lastRead = stage.Simulation.Elapsed;
        await stopped;
        (stage.Simulation.Elapsed - lastRead).Should()
            .BeCloseTo(reads == 5 ? TimeSpan.Zero : new WireOptions().Linger, TimeSpan.FromMilliseconds(50));
    });

    [Fact]
    public Task Cancelled_wait_leaves_the_node_refusing_and_disposal_ends_any_other() => Stage.RunAsync(async stage =>
    {
        WireNode node = await StartWithUnreadAsync(stage, 1);
        using var patience = new CancellationTokenSource(TimeSpan.FromSeconds(1), stage.Simulation.Time);

        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => node.StopReceivingAsync(patience.Token));
        Flow late = stage.Start().FlowTo(node.Address);
        await late.SendAsync();
        await stage.Seconds(1);
        await Task.WhenAll(node.StopReceivingAsync(), node.DisposeAsync().AsTask());

        await late.SettleAsync();
        late.HandedBack.Should().Equal((0, WireError.PeerLeft, false));
        node.StopReceivingAsync().IsCompletedSuccessfully.Should().BeTrue();
    });

    private static async Task<WireNode> StartWithUnreadAsync(Stage stage, int count)
    {
        WireNode node = stage.Simulation.StartNode();
        Flow flow = stage.Start().FlowTo(node.Address);
        await flow.SendAsync(count);
        await flow.Handle.FlushAsync();
        return node;
    }
}
