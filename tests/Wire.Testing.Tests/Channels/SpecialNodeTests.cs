using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>Streams and services on the node's own handle, and on a node with an inline receiver.</summary>
public class SpecialNodeTests
{
    [Fact]
    public Task Inline_receiver_gets_the_lanes_alone_and_is_not_held_up_by_a_slow_service() => PlayAsync(async scene =>
    {
        List<int> inline = [];
        WireNode node = scene.Simulation.StartNode(
            new() { ReceiveBudget = 0, InlineReceiver = message => inline.Add(BitConverter.ToInt32(message.Payload)) });
        var service = new GatedService(node);
        using WireListener listener = node.Listen(Name);
        WireNodeHandle peer = scene.Alice.Node.GetHandle(node.Address);

        await peer.Service(GatedService.Name).SendNumbersAsync(0, 100, size: 1_000);
        await peer.SendAsync(Expectations.Numbered(-1));
        await (await peer.OpenStreamAsync(Name)).ShouldCarryAsync(await listener.AcceptAsync(), 100_000);

        await scene.ShouldWaitAsync(peer.FlushAsync());
        inline.Should().Equal(-1);
        service.Open();
        await peer.Service(GatedService.Name).AskAsync(100);
        service.Finished.Should().Equal(Enumerable.Range(0, 101));
    });

    [Fact]
    public Task Own_handle_has_streams_with_flow_control_aborts_and_refusals() => PlayAsync(async scene =>
    {
        WireNodeHandle self = scene.Bob.Node.Self;
        (WireStream near, WireStream far) = (await self.OpenStreamAsync(Name), await scene.Listener.AcceptAsync());
        Task writing = near.WriteBytesAsync(TooMuch, completeWrites: true);
        await scene.ShouldWaitAsync(writing, seconds: 100);

        await Task.WhenAll(writing, far.ShouldEndAfterAsync(TooMuch));
        far.Abort(WireAbortDirection.Write, 5);

        far.Peer.Should().BeSameAs(self);
        await near.ReadOneAsync().ShouldBeAbortedAsync(5);
        WireStream refused = await self.OpenStreamAsync("nobody");
        await refused.WriteBytesAsync(10, completeWrites: true);
        await refused.WritesClosed.ShouldBeCutAsync(WireError.NoService);
    });

    [Fact]
    public Task Own_handle_keeps_to_MaxStreams_and_its_streams_are_cut_with_the_node() =>
        PlayAsync(new WireOptions { MaxStreams = 1 }, async scene =>
        {
            WireNodeHandle self = scene.Bob.Node.Self;
            WireStream first = await self.OpenStreamAsync(Name);
            Task<WireStream> second = self.OpenStreamAsync(Name).AsTask();
            await scene.ShouldWaitAsync(second);
            first.Dispose();
            (await scene.Listener.AcceptAsync()).Dispose();
            Task reading = (await second).ReadOneAsync();

            await scene.Bob.Node.DisposeAsync();

            await reading.ShouldBeCutAsync(WireError.Stopped);
            await Assert.ThrowsAsync<ObjectDisposedException>(() => self.OpenStreamAsync(Name).AsTask());
        });

    [Fact]
    public Task Own_handle_has_services_with_errors_and_cancellation() => PlayAsync(async scene =>
    {
        WireNode node = scene.Simulation.StartNode();
        List<(string, WireError)> handedBack = [];
        node.Undelivered += (_, message) => handedBack.Add((message.Service, message.Error.Error));
        var service = new GatedService(node);
        node.Serve("mute", (_, _) => default);

        await node.Self.Service("nobody").SendNumbersAsync(0, 1);
        await node.Self.Service("nobody").AskAsync().ShouldFailAsync(WireError.NoService);
        await node.Self.Service("mute").AskAsync().ShouldFailAsync(WireError.HandlerFailed);
        await node.Self.Service(GatedService.Name).AskAsync(7, scene.CancelledAfter(1)).ShouldBeCancelledAsync();

        await scene.Seconds(0.01);
        service.Cancelled.Should().Equal(7);
        handedBack.Should().Equal(("nobody", WireError.NoService));
    });

    [Fact]
    public Task Node_that_has_stopped_receiving_still_serves_itself() => PlayAsync(async scene =>
    {
        scene.Bob.Node.ServeEcho();

        await scene.Bob.Node.StopReceivingAsync();

        await scene.Bob.Node.Self.Service("echo").ShouldEchoAsync();
        await (await scene.Bob.Node.Self.OpenStreamAsync(Name)).ShouldCarryAsync(await scene.Listener.AcceptAsync(), 10);
    });
}
