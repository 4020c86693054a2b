using System.Collections.Concurrent;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Wire.Hosting.Tests.Handlers;

/// <summary>The base of tests of handlers. Its handlers do what the test says, and its peer calls them.</summary>
public abstract class HandlerTest : HostTest, IAsyncLifetime
{
    internal static readonly IWireSerializer<int> Number =
        WireSerializer.Json((JsonTypeInfo<int>)JsonSerializerOptions.Default.GetTypeInfo(typeof(int)));

    internal static readonly ServiceDefinition<int> Notes = new("notes", Number);
    internal static readonly ServiceDefinition<int, int> Doubles = new("doubles", Number, Number);

    internal WireNode Peer { get; } = WireNode.Start(new WireOptions { RequestTimeout = Deadline });

    internal ConcurrentQueue<string> Events { get; } = [];

    /// <summary>What the typed handlers do with each number, before a request's is doubled.</summary>
    internal Func<int, CancellationToken, Task> OnNumber { get; set; } = (_, _) => Task.CompletedTask;

    internal Func<WireStream, CancellationToken, Task> OnStream { get; set; }

    public Task InitializeAsync() => Task.CompletedTask;

    public Task DisposeAsync() => Peer.DisposeAsync().AsTask();

    internal static TaskCompletionSource NewSignal() => new(TaskCreationOptions.RunContinuationsAsynchronously);

    internal static async Task<WireException> FailureOf<T>(ValueTask<T> call) =>
        await Assert.ThrowsAsync<WireException>(() => call.AsTask().WaitAsync(Deadline));

    internal IHost BuildWithHandlers(
        string[] settings, Action<IServiceCollection> before = null, Action<IServiceCollection> after = null) =>
        Build(["Listen=127.0.0.1:0", .. settings], services =>
        {
            before?.Invoke(services);
            services.AddSingleton(this).AddScoped<Scoped>()
                .AddWireHandler<Handler>("echo")
                .AddWireHandler<Handler, int>(Notes)
                .AddWireHandler<Handler, int, int>(Doubles)
                .AddWireStreamHandler<Handler>("stream");
            after?.Invoke(services);
        });

    internal WireNodeHandle HandleOf(IHost host) => Peer.GetHandle(NodeOf(host).Address);

    internal sealed class Scoped(HandlerTest test) : IAsyncDisposable
    {
        public List<string> Uses { get; } = [];

        public ValueTask DisposeAsync()
        {
            test.Events.Enqueue($"scope of {string.Join(" and ", Uses)}");
            return default;
        }
    }

    internal sealed class Handler(HandlerTest test, Scoped scoped)
        : IWireHandler, IWireHandler<int>, IWireHandler<int, int>, IWireStreamHandler
    {
        public ValueTask HandleAsync(WireMessage message, CancellationToken cancellationToken)
        {
            scoped.Uses.Add("echo");
            return message.ReplyAsync(message.Payload, cancellationToken);
        }

        public async ValueTask HandleAsync(WireStream stream, CancellationToken cancellationToken)
        {
            scoped.Uses.Add("stream");
            await test.OnStream(stream, cancellationToken);
        }

        async ValueTask IWireHandler<int>.HandleAsync(int message, WireNodeHandle peer, CancellationToken cancellationToken)
        {
            scoped.Uses.Add($"note {message}");
            await test.OnNumber(message, cancellationToken);
        }

        async ValueTask<int> IWireHandler<int, int>.HandleAsync(int request, WireNodeHandle peer, CancellationToken cancellationToken)
        {
            scoped.Uses.Add($"request {request}{(peer.Id == test.Peer.Id ? " from the peer" : "")}");
            await test.OnNumber(request, cancellationToken);
            return 2 * request;
        }
    }

    internal sealed class Service(Func<Task> start = null, Action stop = null) : IHostedService
    {
        public Task StartAsync(CancellationToken cancellationToken) => start?.Invoke() ?? Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken)
        {
            stop?.Invoke();
            return Task.CompletedTask;
        }
    }
}
