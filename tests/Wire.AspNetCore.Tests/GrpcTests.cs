using Google.Protobuf;
using Grpc.Core;
using Grpc.Net.Client;
using Microsoft.AspNetCore.Authorization;

namespace Wire.AspNetCore.Tests;

public class GrpcTests : WebTest
{
    private readonly TaskCompletionSource _cancelled = Signal();

    [Fact]
    public async Task All_four_kinds_of_call_work_with_nothing_set_but_the_handler()
    {
        Echo.EchoClient client = Connect(Introduce(await StartEchoAsync()));

        (await client.OnceAsync(Say("a"))).Should().Be(new Note(Say("a")) { Caller = $"{Caller.Id}" });

        using var split = client.Split(Say("abc"));
        (await split.ResponseStream.ReadAllAsync().ToListAsync()).Should().Equal(Say("a"), Say("b"), Say("c"));

        using var join = client.Join();
        await join.RequestStream.WriteAsync(Say("a"));
        await join.RequestStream.WriteAsync(Say("b"));
        await join.RequestStream.CompleteAsync();
        (await join).Should().Be(Say("ab"));

        using var each = client.Each();
        await ExchangeAsync(each, Say("a"));
        await each.RequestStream.CompleteAsync();
        (await each.ResponseStream.MoveNext()).Should().BeFalse();
    }

    [Fact]
    public async Task Message_of_16_MiB_goes_there_and_back()
    {
        var note = new Note { Body = ByteString.CopyFrom(RandomBytes(16 << 20)) };

        Note echo = await Connect(Introduce(await StartEchoAsync())).OnceAsync(note);

        (echo.Body == note.Body).Should().BeTrue();
    }

    [Fact]
    public async Task Deadline_ends_a_call_at_both_ends()
    {
        Echo.EchoClient client = Connect(Introduce(await StartEchoAsync()));

        // On a slow machine a short deadline passes before the call has reached the service.
        bool wasAnswered = false;
        for (var time = TimeSpan.FromMilliseconds(200); !wasAnswered && time < Deadline; time *= 2)
        {
            using var call = client.Hang(Say(""), deadline: DateTime.UtcNow + time);
            RpcException error = await FailureAsync<RpcException>(async () =>
            {
                wasAnswered = await call.ResponseStream.MoveNext();
                await call.ResponseStream.MoveNext();
            });
            error.StatusCode.Should().Be(StatusCode.DeadlineExceeded);
        }

        await _cancelled.Task.WaitAsync(Deadline);
    }

    [Fact]
    public async Task Cancellation_reaches_the_service_and_the_channel_goes_on()
    {
        Echo.EchoClient client = Connect(Introduce(await StartEchoAsync()));
        using var cancel = new CancellationTokenSource();
        using var call = client.Hang(Say(""), cancellationToken: cancel.Token);
        await call.ResponseStream.MoveNext();

        await cancel.CancelAsync();

        (await FailureAsync<RpcException>(() => call.ResponseStream.MoveNext())).StatusCode.Should().Be(StatusCode.Cancelled);
        await _cancelled.Task.WaitAsync(Deadline);
        (await client.OnceAsync(Say("a"))).Body.ToStringUtf8().Should().Be("a");
    }

    [Fact]
    public async Task Peer_that_is_unknown_serves_no_http_or_leaves_is_unavailable()
    {
        WireNodeHandle plain = Caller.GetHandle(StartNode().Address);
        WebApplication app = await StartEchoAsync();
        using var call = Connect(Introduce(app)).Hang(Say(""));
        await call.ResponseStream.MoveNext();

        await NodeOf(app).DisposeAsync();

        RpcException[] errors =
        [
            await FailureAsync<RpcException>(() => call.ResponseStream.MoveNext()),
            await FailureAsync<RpcException>(() => Connect($"http://{default(NodeId)}.wire").OnceAsync(Say("")).ResponseAsync),
            await FailureAsync<RpcException>(() => Connect($"http://{plain.Id}.wire").OnceAsync(Say("")).ResponseAsync),
        ];
        errors.Should().AllSatisfy(error => error.StatusCode.Should().Be(StatusCode.Unavailable, error.Message));
        GC.KeepAlive(plain);
    }

    [Fact]
    public async Task Malformed_id_is_not_a_status_that_callers_retry()
    {
        RpcException error = await FailureAsync<RpcException>(() => Connect("http://abc.wire").OnceAsync(Say("")).ResponseAsync);

        error.StatusCode.Should().Be(StatusCode.Internal);
        error.Status.Detail.Should().Contain("40 hex digits");
    }

    [Fact]
    public async Task Duplex_call_goes_on_through_the_eviction_of_its_socket()
    {
        // Every write is bulk, however quickly the last one was acknowledged.
        Caller = StartNode(new WireOptions { MaxOpenSockets = 1, MaxUdpMessageSize = 1_000 });
        WebApplication app = await StartEchoAsync();
        WireNodeHandle server = Caller.GetHandle(NodeOf(app).Address), rival = Caller.GetHandle(StartNode().Address);
        TaskCompletionSource evicted = Signal();
        Caller.StateChanged += (sender, change) =>
            _ = change.Handle == server && change.Previous == WireState.UsingTcp && evicted.TrySetResult();
        using var call = Connect(UrlOf(app)).Each();
        Task ExchangeBulkAsync() => ExchangeAsync(call, new Note { Body = ByteString.CopyFrom(RandomBytes(200_000)) });
        await server.OpenSocketAsync();
        await ExchangeBulkAsync();

        Task rivalsSocket = rival.OpenSocketAsync();
        while (!rivalsSocket.IsCompleted)
        {
            await ExchangeBulkAsync();
        }

        await rivalsSocket;
        await evicted.Task.WaitAsync(Deadline);
        await ExchangeBulkAsync();
        await call.RequestStream.CompleteAsync();
        (await call.ResponseStream.MoveNext()).Should().BeFalse();
        server.GetStatistics().Tcp.BytesSent.Should().BeGreaterThan(100_000);
    }

    private static Note Say(string text) => new() { Body = ByteString.CopyFromUtf8(text) };

    private static async Task ExchangeAsync(AsyncDuplexStreamingCall<Note, Note> call, Note note)
    {
        await call.RequestStream.WriteAsync(note).WaitAsync(Deadline);
        (await call.ResponseStream.MoveNext().WaitAsync(Deadline)).Should().BeTrue();
        note.Equals(call.ResponseStream.Current).Should().BeTrue();
    }

    private Echo.EchoClient Connect(string url) =>
        new(Own(GrpcChannel.ForAddress(url, new() { HttpHandler = Own(Caller.CreateHttpHandler()), MaxReceiveMessageSize = null })));

    private Task<WebApplication> StartEchoAsync() => StartAsync(app => app.MapGrpcService<EchoService>(), builder =>
    {
        builder.Services.AddSingleton(new EchoService(_cancelled)).AddGrpc(grpc => grpc.MaxReceiveMessageSize = null);
        builder.Services.AddAuthorization().AddAuthentication().AddWire();
    });

    [Authorize]
    private sealed class EchoService(TaskCompletionSource cancelled) : Echo.EchoBase
    {
        public override Task<Note> Once(Note request, ServerCallContext context) =>
            Task.FromResult(new Note(request) { Caller = $"{context.GetHttpContext().GetWirePeer().Id}" });

        public override async Task Split(Note request, IServerStreamWriter<Note> responseStream, ServerCallContext context)
        {
            foreach (byte letter in request.Body)
            {
                await responseStream.WriteAsync(new Note { Body = ByteString.CopyFrom(letter) });
            }
        }

        public override async Task<Note> Join(IAsyncStreamReader<Note> requestStream, ServerCallContext context) =>
            Say(string.Concat(await requestStream.ReadAllAsync().Select(note => note.Body.ToStringUtf8()).ToListAsync()));

        public override async Task Each(
            IAsyncStreamReader<Note> requestStream, IServerStreamWriter<Note> responseStream, ServerCallContext context)
        {
            await foreach (Note note in requestStream.ReadAllAsync())
            {
                await responseStream.WriteAsync(note);
            }
        }

        public override async Task Hang(Note request, IServerStreamWriter<Note> responseStream, ServerCallContext context)
        {
            Task sent = context.CancellationToken.IsCancellationRequested ? Task.CompletedTask : responseStream.WriteAsync(request);
            await Task.WhenAll(sent, Task.Delay(Timeout.Infinite, context.CancellationToken))
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            cancelled.TrySetResult();
        }
    }
}
