using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Peers;

namespace Wire.Tests.Harness;

internal sealed record Change<T>(NodeId Peer, T Previous, T Current);

/// <summary>A real node, with a record of all that it raises and logs. The record of changes holds no handle alive.</summary>
internal sealed class TestNode
{
    private int _errorsTaken;

    public TestNode(WireOptions options, TappedPlatform loop)
    {
        options.LoggerFactory ??= new RecordingLogger(Log);
        (Node, Loop) = (WireNode.Start(options, loop), loop);
        Tap = loop.TapAt(Node.Local.Local);
        Node.StateChanged += (_, change) => States.Add(new(change.Handle.Id, change.Previous, change.Current));
        Node.LivenessChanged += (_, change) => Livenesses.Add(new(change.Handle.Id, change.Previous, change.Current));
        Node.ProximityChanged += (_, change) => Proximities.Add(change.Proximity);
        Node.Undelivered += OnUndelivered;
    }

    public WireNode Node { get; }

    public TappedPlatform Loop { get; }

    public Tap Tap { get; }

    public NodeId Id => Node.Id;

    public NodeAddress Address => Node.Address;

    public Recording<Change<WireState>> States { get; } = new();

    public Recording<Change<Liveness>> Livenesses { get; } = new();

    public Recording<TimeSpan> Proximities { get; } = new();

    public Recording<UndeliveredEventArgs> Undelivered { get; } = new();

    public Recording<LogLine> Log { get; } = new();

    public WireNodeHandle To(TestNode peer) => Node.GetHandle(peer.Address);

    public void IgnoreUndelivered() => Node.Undelivered -= OnUndelivered;

    public Task<WireMessage> ReceiveAsync() => Node.ReceiveAsync().AsTask().WaitAsync(NodeTest.Patience);

    /// <summary>Reads as many messages as there are payloads, which must be the same and in that order.</summary>
    public async Task ExpectAsync(params byte[][] payloads)
    {
        for (int index = 0; index < payloads.Length; index++)
        {
            WireMessage message = Node.TryReceive(out WireMessage ready) ? ready : await ReceiveAsync();
            message.Payload.ShouldBe(payloads[index], index);
        }
    }

    public async Task ExpectNothingAsync()
    {
        await Loop.FinishTurnAsync();
        Node.TryReceive(out _).Should().BeFalse("no further message should have arrived");
    }

    /// <summary>Sends the payloads while the peer reads them, and sees that each arrives once, whole and in order.</summary>
    public async Task DeliverAsync(TestNode peer, params byte[][] payloads)
    {
        await Task.WhenAll(Task.Run(() => To(peer).SendAllAsync(payloads)), peer.ExpectAsync(payloads));
        await To(peer).FlushAsync();
        await peer.ExpectNothingAsync();
    }

    /// <summary>Waits until the peer's handle has entered exactly these states, and no others, since the start.</summary>
    public Task ExpectStatesAsync(TestNode peer, params WireState[] states) => ExpectPathAsync(States, peer, WireState.UsingUdp, states);

    public Task ExpectLivenessAsync(TestNode peer, params Liveness[] steps) => ExpectPathAsync(Livenesses, peer, Liveness.Unknown, steps);

    /// <summary>Waits until exactly these payloads have been handed back, in this order.</summary>
    public async Task<UndeliveredEventArgs[]> ExpectHandedBackAsync(WireError error, params byte[][] payloads)
    {
        await Undelivered.WaitForAsync(payloads.Length);
        await FinishEventsAsync();
        UndeliveredEventArgs[] returned = Undelivered.All;
        returned.Should().HaveCount(payloads.Length).And.NotContain(message => message.Error.Error != error);
        for (int index = 0; index < payloads.Length; index++)
        {
            returned[index].Payload.ShouldBe(payloads[index], index);
        }

        return returned;
    }

    public async Task ExpectNothingHandedBackAsync()
    {
        await FinishEventsAsync();
        Undelivered.All.Should().BeEmpty();
    }

    /// <summary>Waits for errors that the test has provoked, so that they do not fail it.</summary>
    public Task<LogLine[]> TakeErrorsAsync(int count) => Log.WaitForAsync(_errorsTaken = count, line => line.Level >= LogLevel.Error);

    /// <summary>Waits until the events of all that has happened so far are raised.</summary>
    public async Task FinishEventsAsync()
    {
        if (!Node.Local.Context.HasStopped)
        {
            await Loop.FinishTurnAsync();
        }

        var raised = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        Node.Local.Events.WhenRaised(raised.SetResult);
        await raised.Task;
    }

    public async Task CheckNothingIsLeftAsync()
    {
        Log.All.Where(line => line.Level >= LogLevel.Error).Skip(_errorsTaken).Select(line => line.ToString()).Should().BeEmpty();
        await NodeTest.Eventually(() => Loop.HasEnded);
        Tap.Sockets.Should().Be(0, "a stopped node has closed its sockets");
        Node.OpenSockets.Should().Be(0);
        Node.Loop.Buffers.Outstanding.Should().Be(0, "a stopped node has returned its buffers");
    }

    private async Task ExpectPathAsync<T>(Recording<Change<T>> changes, TestNode peer, T first, T[] steps)
    {
        await changes.WaitForAsync(steps.Length, change => change.Peer == peer.Id);
        await FinishEventsAsync();
        changes.All.Where(change => change.Peer == peer.Id).Select(change => (change.Previous, change.Current))
            .Should().Equal(steps.Prepend(first).Zip(steps));
    }

    private void OnUndelivered(object? sender, UndeliveredEventArgs message) => Undelivered.Add(message);
}
