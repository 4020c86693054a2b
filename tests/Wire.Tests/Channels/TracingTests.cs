using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using Wire.Tests.Harness;
using Wire.Tests.Platform;

namespace Wire.Tests.Channels;

/// <summary>A listener sees every node of the process, so these tests run alone.</summary>
[Collection(nameof(ProcessWideTests))]
public class TracingTests : NodeTest
{
    private readonly Recording<Activity> _stopped = new();
    private readonly Recording<Activity?> _inHandler = new();

    [NodeFact]
    public async Task Trace_crosses_two_hops_as_a_chain_of_client_and_server_spans()
    {
        using ActivityListener listener = Listen();
        WireService first = StartChain();
        using Activity root = new Activity("root") { TraceStateString = "vendor=1" }.Start();

        (await first.RequestAsync(Payloads.Make(1))).ShouldBe(Payloads.Make(1));

        Activity[] spans = await _stopped.WaitForAsync(4);
        List<Activity> chain = [root];
        while (chain.Count <= spans.Length)
        {
            chain.Add(spans.Single(span => span.ParentSpanId == chain[^1].SpanId));
        }

        chain.Skip(1).Select(span => $"{span.Kind} {span.DisplayName}")
            .Should().Equal("Client forward", "Server forward", "Client echo", "Server echo");
        chain.Should().OnlyContain(span => span.TraceId == root.TraceId && span.Status == ActivityStatusCode.Unset);
        _inHandler.All.Should().Equal(chain[^1]);
        (chain[^1].TraceStateString, chain[^1].HasRemoteParent).Should().Be(("vendor=1", true));
        chain[1].GetTagItem("wire.peer.id").Should().Be(first.Handle.Id.ToString());
        Activity.Current.Should().BeSameAs(root);
    }

    [NodeFact]
    public async Task Trace_passes_through_nodes_that_record_nothing_and_does_not_stick_to_the_next_request()
    {
        WireService first = StartChain();
        Activity root = new Activity("root").Start();
        await first.RequestAsync(Payloads.Make(1));
        root.Stop();

        await first.RequestAsync(Payloads.Make(2));

        _inHandler.All.Select(activity => activity?.TraceId).Should().Equal(root.TraceId, null);
    }

    [Fact]
    public void Request_with_no_listener_and_no_activity_carries_no_trace()
    {
        using var socket = new UdpClient(new IPEndPoint(IPAddress.Loopback, 0));
        TestNode alice = Start(UdpOnly);
        WireNodeHandle silent = alice.Node.GetHandle(new NodeAddress(NodeKey.Generate().Id, (IPEndPoint)socket.Client.LocalEndPoint));

        long plain = BytesOfRequest();
        using Activity root = new Activity("root").Start();
        long traced = BytesOfRequest();

        plain.Should().BeInRange(1, 23, "a trace's id and a span's take 24 bytes");
        traced.Should().BeGreaterThanOrEqualTo(plain + 24);

        // Nothing answers there, so the request stays in its queue.
        long BytesOfRequest()
        {
            long before = silent.QueuedBytes;
            _ = silent.Service("echo").RequestAsync(default).AsTask();
            return silent.QueuedBytes - before;
        }
    }

    [NodeFact]
    public async Task Failure_marks_both_spans()
    {
        using ActivityListener listener = Listen();
        (TestNode alice, TestNode bob) = (Start(), Start());
        bob.Node.Serve("mute", (_, _) => default);

        await FailsWith(WireError.HandlerFailed, alice.To(bob).Service("mute").RequestAsync(default).AsTask());

        Activity[] spans = await _stopped.WaitForAsync(2);
        spans.Should().OnlyContain(span => span.Status == ActivityStatusCode.Error && span.TraceId == spans[0].TraceId);
    }

    [NodeFact]
    public async Task Listener_that_throws_at_the_server_is_logged_and_fails_no_request()
    {
        using ActivityListener listener = Listen();
        listener.ActivityStarted = span => _ = span.Kind == ActivityKind.Server ? throw new FormatException() : span;
        (TestNode alice, TestNode bob) = (Start(), Start());
        bob.Node.Serve("echo", (request, token) => request.ReplyAsync(request.Payload, token));

        (await alice.To(bob).Service("echo").RequestAsync(Payloads.Make(1))).ShouldBe(Payloads.Make(1));

        (await bob.TakeErrorsAsync(1))[0].Exception.Should().BeOfType<FormatException>();
    }

    [NodeFact]
    public async Task Listener_that_throws_at_the_caller_is_logged_and_loses_no_reply()
    {
        using ActivityListener listener = Listen();
        listener.ActivityStopped = span => _ = span.Kind == ActivityKind.Client ? throw new FormatException() : span;
        (TestNode alice, TestNode bob) = (Start(), Start());
        bob.Node.Serve("echo", (request, token) => request.ReplyAsync(request.Payload, token));

        (await alice.To(bob).Service("echo").RequestAsync(Payloads.Make(1))).ShouldBe(Payloads.Make(1));

        (await alice.TakeErrorsAsync(1))[0].Exception.Should().BeOfType<FormatException>();
    }

    [NodeFact]
    public async Task Trace_takes_nothing_from_the_largest_payload_even_with_a_long_state()
    {
        WireService first = StartChain(options => options.MaxMessageSize = 1_000);
        using Activity root = new Activity("root") { TraceStateString = $"vendor={new string('x', 5_000)}" }.Start();

        (await first.RequestAsync(Payloads.Make(1, 1_000))).ShouldBe(Payloads.Make(1, 1_000));

        _inHandler.All.Single().TraceId.Should().Be(root.TraceId);
    }

    private ActivityListener Listen()
    {
        var listener = new ActivityListener
        {
            ShouldListenTo = source => source.Name == "Wire",
            Sample = (ref _) => ActivitySamplingResult.AllDataAndRecorded,
            ActivityStopped = _stopped.Add,
        };
        ActivitySource.AddActivityListener(listener);
        return listener;
    }

    /// <summary>A service that passes each request on to a third node, which echoes it.</summary>
    private WireService StartChain(params Action<WireOptions>[] changes)
    {
        (TestNode alice, TestNode bob, TestNode carol) = (Start(changes), Start(changes), Start(changes));
        bob.Node.Serve("forward", async (request, token) =>
            await request.ReplyAsync(await bob.To(carol).Service("echo").RequestAsync(request.Payload, token), token));
        carol.Node.Serve("echo", async (request, token) =>
        {
            await Task.Yield();
            _inHandler.Add(Activity.Current);
            await request.ReplyAsync(request.Payload, token);
        });
        return alice.To(bob).Service("forward");
    }
}
