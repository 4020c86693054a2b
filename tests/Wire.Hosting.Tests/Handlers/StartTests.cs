using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Wire.Hosting.Tests.Handlers;

public sealed class StartTests : HandlerTest
{
    [Theory]
    [InlineData("echo", "The name 'echo' has two handlers, *Handler and *Other*")]
    [InlineData("stream", "The name 'stream' has two handlers, *Handler and *Other*")]
    [InlineData("", "*Other cannot handle ''. A name is 1 to 64 bytes*is empty*")]
    [InlineData("a-name-that-goes-on-and-on-until-it-has-more-than-sixty-four-bytes", "*Other cannot handle 'a-name-that*has 66*")]
    public async Task Name_that_is_taken_or_bad_stops_the_start_and_its_handler_is_named(string name, string message)
    {
        using IHost host = BuildWithHandlers([], after: services => services.AddWireHandler<Other>(name));

        await host.Awaiting(_ => host.StartAsync()).Should().ThrowAsync<InvalidOperationException>().WithMessage(message);
        Log.Count(line => line.Id == 2).Should().Be(Log.Count(line => line.Id == 1), "no node may be left running");
    }

    [Fact]
    public async Task Handler_without_a_node_stops_the_start()
    {
        HostApplicationBuilder builder = Host.CreateEmptyApplicationBuilder(null);
        builder.Services.AddWireHandler<Other>("other");
        using IHost host = builder.Build();

        await host.Awaiting(_ => host.StartAsync()).Should().ThrowAsync<InvalidOperationException>().WithMessage("*'other'*AddWireNode*");
    }

    [Fact]
    public async Task Early_request_waits_for_the_services_before_its_handler_and_those_after_can_call_it()
    {
        NodeAddress address = null;
        using IHost host = BuildWithHandlers(
            [],
            before: services => services.AddSingleton<IHostedService>(new Service(start: async () =>
            {
                // The node hands this request to the pool after the early one, and no handler's turn holds it back.
                await Peer.GetHandle(address).Service("plain").RequestAsync(new byte[1]);
                Events.Enqueue("started");
            })),
            after: services => services.AddSingleton<IHostedService>(provider => new Service(
                start: () => provider.GetRequiredService<WireNode>().Self.Service(Doubles).RequestAsync(2).AsTask())));
        address = NodeOf(host).Address;
        using var plain = NodeOf(host).Serve("plain", (message, token) => message.ReplyAsync(message.Payload, token));
        Task<int> early = HandleOf(host).Service(Doubles).RequestAsync(1).AsTask();
        await HandleOf(host).FlushAsync();

        await host.StartAsync().WaitAsync(Deadline);

        (await early).Should().Be(2);
        Events.Should().StartWith("started").And.Contain("scope of request 2");
    }

    [Fact]
    public async Task Seed_is_joined_before_the_handlers_start_and_its_first_call_is_answered()
    {
        var reply = new TaskCompletionSource<Task<int>>(TaskCreationOptions.RunContinuationsAsynchronously);
        Peer.RouteChanged += (_, change) => reply.TrySetResult(change.Handle.Service(Doubles).RequestAsync(21).AsTask());
        using IHost host = BuildWithHandlers(
            [$"Seeds={Peer.Address}"],
            before: services => services.AddSingleton<IHostedService>(provider => new Service(start: async () =>
            {
                WireNode node = provider.GetRequiredService<WireNode>();
                await node.JoinAsync();
                await reply.Task;
                await Peer.GetHandle(node.Address).FlushAsync();
            })));

        await host.StartAsync().WaitAsync(Deadline);

        (await await reply.Task).Should().Be(42);
    }

    [Fact]
    public async Task Admit_still_decides_when_there_are_handlers()
    {
        using IHost host = BuildWithHandlers([], services => services.Configure<WireOptions>(options => options.Admit = _ => false));
        await host.StartAsync();

        (await FailureOf(HandleOf(host).Service(Doubles).RequestAsync(1))).Error.Should().Be(WireError.Refused);
    }

    [Fact]
    public async Task Host_whose_start_failed_stops_without_running_a_handler()
    {
        using IHost host = BuildWithHandlers([], services => services
            .Configure<HostOptions>(options => options.ShutdownTimeout = Timeout.InfiniteTimeSpan)
            .Configure<WireOptions>(options => options.Linger = TimeSpan.Zero)
            .AddSingleton<IHostedService>(new Service(start: () => throw new FormatException())));
        ValueTask<int> request = HandleOf(host).Service(Doubles).RequestAsync(1);
        await HandleOf(host).FlushAsync();
        await Assert.ThrowsAsync<FormatException>(() => host.StartAsync());

        await host.StopAsync().WaitAsync(Deadline);

        (await FailureOf(request)).Error.Should().Be(WireError.PeerLeft);
        Events.Should().BeEmpty();
    }

    private sealed class Other : IWireHandler
    {
        public ValueTask HandleAsync(WireMessage message, CancellationToken cancellationToken) => default;
    }
}
