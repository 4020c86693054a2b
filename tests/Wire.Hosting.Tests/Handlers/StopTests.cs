using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Wire.Hosting.Tests.Handlers;

public sealed class StopTests : HandlerTest
{
    [Fact]
    public async Task What_was_acknowledged_is_handled_and_answered_before_any_service_stops()
    {
        TaskCompletionSource release = NewSignal();
        OnNumber = (_, token) => release.Task.WaitAsync(token);
        using IHost host = BuildWithHandlers(["Linger=1m", "MaxConcurrentRequests=1"], AddWitness, AddWitness);
        await host.StartAsync();
        WireNodeHandle server = HandleOf(host);
        Task<int[]> replies =
            Task.WhenAll(Enumerable.Range(0, 3).Select(number => server.Service(Doubles).RequestAsync(number).AsTask()));
        for (int number = 0; number < 20; number++)
        {
            await server.Service(Notes).SendAsync(number);
        }

        await server.FlushAsync();

        Task stopped = host.StopAsync();
        (await FailureOf(server.Service("echo").RequestAsync(new byte[1]))).Error.Should().Be(WireError.NoService);
        release.SetResult();

        (await replies).Should().Equal(0, 2, 4);
        await stopped.WaitAsync(Deadline);
        Events.Where(line => line.Contains("note")).Should().Equal(Enumerable.Range(0, 20).Select(number => $"scope of note {number}"));
        Events.Should().HaveCount(25).And.EndWith(["stopped", "stopped"]);
    }

    [Fact]
    public async Task Handler_that_outlasts_Linger_finishes_and_can_still_call_its_own_node()
    {
        TaskCompletionSource running = NewSignal(), release = NewSignal();
        using IHost host = BuildWithHandlers(["Linger=0s"], AddWitness);
        OnNumber = async (_, token) =>
        {
            running.SetResult();
            await release.Task.WaitAsync(token);
            await NodeOf(host).Self.Service("echo").RequestAsync(new byte[1], token);
        };
        await host.StartAsync();
        await HandleOf(host).Service(Notes).SendAsync(1);
        await running.Task.WaitAsync(Deadline);

        Task stopped = host.StopAsync();

        // The host waits for the same thing. With the handler held, it ends only because Linger has passed.
        await NodeOf(host).StopReceivingAsync().WaitAsync(Deadline);
        await HandleOf(host).PingAsync().WaitAsync(Deadline);
        stopped.IsCompleted.Should().BeFalse();
        release.SetResult();
        await stopped.WaitAsync(Deadline);

        Events.Should().BeEquivalentTo("scope of echo", "scope of note 1", "stopped").And.EndWith("stopped");
    }

    [Fact]
    public async Task Stream_that_is_open_at_the_stop_arrives_whole()
    {
        OnStream = async (stream, token) =>
        {
            await stream.WriteAsync(new byte[1], token);
            await stream.ReadExactlyAsync(new byte[1], token);
            await stream.WriteAsync(new byte[2_000_000], token);
        };
        using IHost host = BuildWithHandlers(["Linger=0s"]);
        await host.StartAsync();
        await using WireStream stream = await HandleOf(host).OpenStreamAsync("stream");
        await stream.ReadExactlyAsync(new byte[1]).AsTask().WaitAsync(Deadline);

        Task stopped = host.StopAsync();
        await stream.WriteAsync(new byte[1]);
        var received = new MemoryStream();
        await Task.WhenAll(stopped, stream.CopyToAsync(received)).WaitAsync(Deadline);

        received.Length.Should().Be(2_000_000);
    }

    [Fact]
    public async Task Shutdown_timeout_cancels_the_handlers_and_starts_no_more()
    {
        using var running = new SemaphoreSlim(0);
        OnNumber = (_, token) => RunUntilCancelledAsync(token);
        OnStream = async (_, token) => await RunUntilCancelledAsync(token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        using IHost host = BuildWithHandlers(["Linger=1m"], services => AddWitness(
            services.Configure<HostOptions>(options => options.ShutdownTimeout = TimeSpan.FromMilliseconds(100))));
        await host.StartAsync();
        WireNodeHandle server = HandleOf(host);
        ValueTask<int> request = server.Service(Doubles).RequestAsync(1);
        await using WireStream stream = await server.OpenStreamAsync("stream");
        await server.Service(Notes).SendAsync(1);
        await server.Service(Notes).SendAsync(2);
        await server.FlushAsync();
        await Task.WhenAll(running.WaitAsync(), running.WaitAsync(), running.WaitAsync()).WaitAsync(Deadline);

        await host.StopAsync().WaitAsync(Deadline);

        (await FailureOf(request)).Error.Should().Be(WireError.PeerLeft);
        await Assert.ThrowsAsync<IOException>(() => stream.CopyToAsync(Stream.Null).WaitAsync(Deadline));
        Events.Should().BeEquivalentTo("scope of request 1 from the peer", "scope of note 1", "scope of stream", "stopped")
            .And.EndWith("stopped");
        Log.Should().NotContain(line => line.Level >= LogLevel.Error)
            .And.ContainSingle(line => line.Id == 34).Which.Text.Should().Contain("3 running");

        Task RunUntilCancelledAsync(CancellationToken token)
        {
            running.Release();
            return Task.Delay(Timeout.Infinite, token);
        }
    }

    [Fact]
    public async Task Handler_that_ignores_its_token_or_throws_from_it_does_not_keep_the_host_running()
    {
        TaskCompletionSource running = NewSignal();
        OnNumber = (_, token) =>
        {
            token.Register(() => throw new FormatException());
            running.SetResult();
            return NewSignal().Task;
        };
        using IHost host = BuildWithHandlers([], AddWitness);
        await host.StartAsync();
        await HandleOf(host).Service(Notes).SendAsync(1);
        await running.Task.WaitAsync(Deadline);

        await host.StopAsync(TimeSpan.FromMilliseconds(50)).WaitAsync(Deadline);

        Events.Should().Equal("stopped");
        Log.Should().ContainSingle(line => line.Id == 37);
    }

    [Fact]
    public async Task Host_that_is_disposed_without_a_stop_cancels_its_handlers()
    {
        var token = new TaskCompletionSource<CancellationToken>(TaskCreationOptions.RunContinuationsAsynchronously);
        OnStream = (_, given) =>
        {
            token.SetResult(given);
            return Task.Delay(Timeout.Infinite, given);
        };
        IHost host = BuildWithHandlers([]);
        await host.StartAsync();
        await using WireStream stream = await HandleOf(host).OpenStreamAsync("stream");
        await token.Task.WaitAsync(Deadline);

        host.Dispose();

        (await token.Task).IsCancellationRequested.Should().BeTrue();
    }

    private void AddWitness(IServiceCollection services) =>
        services.AddSingleton<IHostedService>(new Service(stop: () => Events.Enqueue("stopped")));
}
