using System.Collections.Concurrent;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Wire.Hosting.Tests;

public sealed class ShutdownTests : HostTest
{
    private readonly ConcurrentQueue<int> _read = [];

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Each_message_sent_to_a_stopping_host_is_read_or_handed_back(bool bySignal)
    {
        var reading = new TaskCompletionSource();
        using IHost host = Build(["Linger=1m"], services => services
            .AddHostedService(_ => new Stopper(() => Task.Delay(TimeSpan.FromSeconds(1))))
            .AddHostedService(provider => new Reader(provider.GetRequiredService<WireNode>(), message =>
            {
                _ = Record(message) == 20 && reading.TrySetResult();
                return Task.CompletedTask;
            })));
        await host.StartAsync();
        await using var peer = WireNode.Start(new WireOptions { Linger = TimeSpan.Zero });
        var handedBack = new ConcurrentQueue<int>();
        peer.Undelivered += (_, failed) => handedBack.Enqueue(BitConverter.ToInt32(failed.Payload.Span));
        WireNodeHandle toHost = peer.GetHandle(NodeOf(host).Address);

        Task stopped = StopAsync();
        int sent = 0;
        for (; !stopped.IsCompleted; await Task.Delay(5))
        {
            await toHost.SendAsync(BitConverter.GetBytes(sent++));
        }

        await stopped;
        await peer.DisposeAsync();
        _read.Concat(handedBack).Should().Equal(Enumerable.Range(0, sent));
        handedBack.Should().NotBeEmpty("the peer went on sending during the stop");

        async Task StopAsync()
        {
            await reading.Task.WaitAsync(Deadline);
            if (bySignal)
            {
                host.Services.GetRequiredService<IHostApplicationLifetime>().StopApplication();
            }

            await host.StopAsync().WaitAsync(Deadline);
        }
    }

    [Fact]
    public async Task Reader_that_is_behind_finishes_and_replies_before_it_is_stopped()
    {
        var stopping = new TaskCompletionSource();
        using IHost host = Build(["Linger=1m"], services => services
            .AddHostedService(provider => new Reader(provider.GetRequiredService<WireNode>(), async message =>
            {
                await stopping.Task;
                await Task.Delay(5);
                Record(message);
                await (message.IsRequest ? message.ReplyAsync(message.Payload) : default);
            })));
        await host.StartAsync();
        await using var peer = WireNode.Start();
        WireNodeHandle toHost = peer.GetHandle(NodeOf(host).Address);
        Task[] requests = [.. Enumerable.Range(0, 20).Select(n => toHost.RequestAsync(BitConverter.GetBytes(n)).AsTask())];
        await toHost.SendAsync(BitConverter.GetBytes(20));
        await toHost.FlushAsync();

        Task stopped = host.StopAsync();
        stopping.SetResult();

        await Task.WhenAll([stopped, .. requests]).WaitAsync(Deadline);
        _read.Should().Equal(Enumerable.Range(0, 21));
    }

    [Fact]
    public async Task Node_takes_no_message_after_the_signal()
    {
        using IHost host = Build(["Linger=0s"]);
        await host.StartAsync();
        await using var peer = WireNode.Start();
        var handedBack = new TaskCompletionSource<UndeliveredEventArgs>();
        peer.Undelivered += (_, failed) => handedBack.SetResult(failed);
        WireNodeHandle toHost = await peer.ConnectAsync(NodeOf(host).Address.ToString());

        host.Services.GetRequiredService<IHostApplicationLifetime>().StopApplication();
        await toHost.SendAsync(new byte[1]);

        // The answer to a request of the host's follows the message, so the host has seen that by then.
        Task answered = NodeOf(host).GetHandle(peer.Address).RequestAsync(new byte[1]).AsTask();
        await (await peer.ReceiveAsync()).ReplyAsync(new byte[1]);
        await answered.WaitAsync(Deadline);
        await host.StopAsync();

        NodeOf(host).TryReceive(out _).Should().BeFalse();
        (await handedBack.Task.WaitAsync(Deadline)).MayHaveArrived.Should().BeFalse();
    }

    [Theory]
    [InlineData("Linger=50ms", 3_600)]
    [InlineData("Linger=1h", 0.05)]
    public async Task Messages_that_nobody_reads_are_logged_and_do_not_hold_the_stop_up(string linger, double timeout)
    {
        using IHost host = Build([linger], services =>
            services.Configure<HostOptions>(options => options.ShutdownTimeout = TimeSpan.FromSeconds(timeout)));
        await host.StartAsync();
        await NodeOf(host).Self.SendAsync(new byte[1]);
        await NodeOf(host).Self.SendAsync(new byte[1]);
        await NodeOf(host).Self.FlushAsync();

        await host.StopAsync().WaitAsync(Deadline);

        Log.Should().ContainSingle(line => line.Level == LogLevel.Warning).Which.Text.Should().Contain("2 messages unread");
    }

    [Fact]
    public async Task Host_stops_after_the_application_has_disposed_the_node()
    {
        using IHost host = Build([]);
        await host.StartAsync();
        await NodeOf(host).DisposeAsync();

        await host.Awaiting(_ => host.StopAsync().WaitAsync(Deadline)).Should().NotThrowAsync();
    }

    private int Record(WireMessage message)
    {
        _read.Enqueue(BitConverter.ToInt32(message.Payload.Span));
        return _read.Count;
    }

    private sealed class Reader(WireNode node, Func<WireMessage, Task> handle) : BackgroundService
    {
        protected override async Task ExecuteAsync(CancellationToken stoppingToken)
        {
            await foreach (WireMessage message in node.ReceiveAllAsync(stoppingToken))
            {
                await handle(message);
            }
        }
    }

    private sealed class Stopper(Func<Task> stop) : IHostedService
    {
        public Task StartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => stop();
    }
}
