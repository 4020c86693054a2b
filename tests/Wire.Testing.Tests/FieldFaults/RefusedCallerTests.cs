namespace Wire.Testing.Tests.FieldFaults;

public class RefusedCallerTests
{
    [Fact]
    public Task Caller_hears_that_a_node_is_busy_though_writes_are_short() => Stage.RunAsync(async stage =>
    {
        stage.Network.SetLinks(Stage.Clear with { ShortWrites = 1 });
        Actor hub = stage.Start(new() { MaxOpenSockets = 1 }), alice = stage.Start(), gone = stage.Start();
        Flow flow = await alice.ConnectAsync(hub);
        stage.SetLink(hub, gone, Stage.Cut);
        await hub.FlowTo(gone).SendAsync();
        await stage.UntilAsync(() => hub.Node.OpenSockets == 1);

        // The hub's one slot is taken by a connect that hangs.
        await flow.Handle.OpenSocketAsync();

        alice.Process.Connects.Should().BeGreaterThan(3);
        stage.ShouldHaveMet(Fault.ShortWrite);
        alice.Log.Should().NotContain(line => line.Contains("keeps failing"));
    });
}
