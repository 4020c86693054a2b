using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Wire.Testing;

namespace Wire.Hosting.Tests.Handlers;

public sealed class CallTests : HandlerTest
{
    [Fact]
    public async Task Each_message_request_and_stream_has_a_scope_of_its_own()
    {
        OnStream = (stream, token) => stream.CopyToAsync(stream, token);
        using IHost host = BuildWithHandlers([]);
        await host.StartAsync();
        WireNodeHandle server = HandleOf(host);

        (await server.Service("echo").RequestAsync(new byte[] { 7 })).ToArray().Should().Equal(7);
        (await server.Service(Doubles).RequestAsync(21)).Should().Be(42);
        await using WireStream stream = await server.OpenStreamAsync("stream");
        await stream.WriteAsync("hello"u8.ToArray(), completeWrites: true);
        (await new StreamReader(stream).ReadToEndAsync().WaitAsync(Deadline)).Should().Be("hello");
        await server.Service(Notes).SendAsync(1);
        await server.Service(Notes).SendAsync(2);
        await server.FlushAsync();
        await host.StopAsync().WaitAsync(Deadline);

        Events.Should().BeEquivalentTo(
            "scope of echo", "scope of request 21 from the peer", "scope of stream", "scope of note 1", "scope of note 2");
        Log.Should().NotContain(line => line.Level >= LogLevel.Warning);
    }

    [Fact]
    public async Task Handler_that_was_added_as_a_singleton_stays_one()
    {
        Scoped shared = new(this);
        using IHost host = BuildWithHandlers([], services => services.AddSingleton(new Handler(this, shared)));
        await host.StartAsync();

        await HandleOf(host).Service(Doubles).RequestAsync(1);
        await HandleOf(host).Service(Doubles).RequestAsync(2);

        shared.Uses.Should().HaveCount(2);
    }

    [Fact]
    public async Task Failures_reach_the_caller_as_they_do_without_a_host()
    {
        OnNumber = (number, _) => throw (number == 1 ? new RequestRefusedException("odd") : new FormatException());
        using IHost host = BuildWithHandlers([]);
        await host.StartAsync();
        WireNodeHandle server = HandleOf(host);

        (await FailureOf(server.Service(Doubles).RequestAsync(1))).Reason.Should().Be("odd");
        (await FailureOf(server.Service(Doubles).RequestAsync(2))).Error.Should().Be(WireError.HandlerFailed);
        (await FailureOf(server.Service(Doubles.Name).RequestAsync("{"u8.ToArray()))).Error.Should().Be(WireError.InvalidPayload);
        Events.Should().Equal("scope of request 1 from the peer", "scope of request 2 from the peer");
    }

    [Fact]
    public async Task Handler_that_cannot_be_made_fails_the_request_and_is_logged()
    {
        using IHost host = Build([], services => services.AddWireHandler<Handler>("echo"));
        await host.StartAsync();

        (await FailureOf(HandleOf(host).Service("echo").RequestAsync(new byte[1]))).Error.Should().Be(WireError.HandlerFailed);
        await host.StopAsync();
        Log.Should().ContainSingle(line => line.Level == LogLevel.Error).Which.Text.Should().Contain("'echo'");
    }

    [Fact]
    public async Task Caller_that_gives_up_cancels_the_handler()
    {
        using var patience = new CancellationTokenSource();
        TaskCompletionSource cancelled = NewSignal();
        OnNumber = async (_, token) =>
        {
            token.Register(cancelled.SetResult);
            await patience.CancelAsync();
            await cancelled.Task;
        };
        using IHost host = BuildWithHandlers([]);
        await host.StartAsync();

        Task request = HandleOf(host).Service(Doubles).RequestAsync(1, patience.Token).AsTask();

        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => request);
        await cancelled.Awaiting(signal => signal.Task.WaitAsync(Deadline)).Should().NotThrowAsync();
    }

    [Fact]
    public async Task Stream_whose_handler_throws_is_cut_and_not_ended()
    {
        OnStream = async (stream, token) =>
        {
            await stream.WriteAsync("half"u8.ToArray(), token);
            throw new FormatException();
        };
        using IHost host = BuildWithHandlers([]);
        await host.StartAsync();
        await using WireStream stream = await HandleOf(host).OpenStreamAsync("stream");

        var cut = await Assert.ThrowsAsync<IOException>(() => stream.CopyToAsync(Stream.Null).WaitAsync(Deadline));

        cut.InnerException.Should().BeOfType<WireException>().Which.Error.Should().Be(WireError.StreamAborted);
        Log.Should().ContainSingle(line => line.Id == 35).Which.Text.Should().Contain("'stream'");
    }

    [Fact]
    public async Task Stream_handler_that_blocks_holds_up_no_other_and_a_peers_abort_is_no_error()
    {
        OnStream = (stream, _) =>
        {
            stream.WriteByte(1);
            stream.ReadByte();
            return Task.CompletedTask;
        };
        using IHost host = BuildWithHandlers([]);
        await host.StartAsync();
        await using WireStream first = await HandleOf(host).OpenStreamAsync("stream");
        await using WireStream second = await HandleOf(host).OpenStreamAsync("stream");

        await second.ReadExactlyAsync(new byte[1]).AsTask().WaitAsync(Deadline);
        first.Abort(WireAbortDirection.Both, 5);
        second.CompleteWrites();
        await host.StopAsync().WaitAsync(Deadline);

        Log.Should().ContainSingle(line => line.Id == 36).And.NotContain(line => line.Level >= LogLevel.Warning);
    }

    [Fact]
    public async Task MaxStreams_in_configuration_holds_a_further_stream_back()
    {
        OnStream = (stream, token) => stream.CopyToAsync(stream, token);
        using IHost host = BuildWithHandlers(["MaxStreams=1"]);
        await host.StartAsync();
        WireNodeHandle server = HandleOf(host);
        WireStream first = await server.OpenStreamAsync("stream");

        Task<WireStream> second = server.OpenStreamAsync("stream").AsTask();
        await server.Service(Doubles).RequestAsync(1);

        second.IsCompleted.Should().BeFalse();
        await first.DisposeAsync();
        await (await second.WaitAsync(Deadline)).DisposeAsync();
    }

    [Fact]
    public Task Simulated_host_runs_MaxConcurrentRequests_at_once_and_stops_in_order() => Simulation.RunAsync(seed: 1, async sim =>
    {
        OnNumber = (_, token) => Task.Delay(TimeSpan.FromSeconds(5), sim.Time, token);
        OnStream = (_, token) => Task.Delay(TimeSpan.FromSeconds(20), sim.Time, token);
        WireOptions options = Bind("MaxConcurrentRequests=2") with { LoggerFactory = null };
        using IHost host = BuildWithHandlers([], services => services.AddSingleton(sim.StartNode(options)));
        await host.StartAsync();
        WireNodeHandle server = sim.StartNode().GetHandle(NodeOf(host).Address);
        await using WireStream stream = await server.OpenStreamAsync("stream");
        Task<int[]> answeredAt = Task.WhenAll(Enumerable.Range(0, 5).Select(async number =>
        {
            await server.Service(Doubles).RequestAsync(number);
            return (int)sim.Elapsed.TotalSeconds;
        }));
        await sim.DelayAsync(TimeSpan.FromSeconds(1));

        await host.StopAsync();

        (await answeredAt).Should().Equal(5, 5, 10, 10, 15);
        (await stream.ReadAsync(new byte[1])).Should().Be(0);
        sim.Elapsed.TotalSeconds.Should().BeInRange(20, 22);
    });
}
