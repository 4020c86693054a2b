using System.Net;
using Microsoft.Extensions.Hosting;

namespace Wire.AspNetCore.Tests;

/// <summary>Calls that either end gives up, or does not live through.</summary>
public class BrokenCallTests : WebTest
{
    private readonly TaskCompletionSource _entered = Signal();
    private readonly TaskCompletionSource _aborted = Signal();

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Cancelling_a_request_aborts_it_in_the_app_and_the_client_goes_on(int version)
    {
        HttpClient client = ClientOf(await StartAsync(Map), version);
        using var cancel = new CancellationTokenSource();
        Task call = client.GetAsync("/hang", cancel.Token);
        await _entered.Task.WaitAsync(Deadline);

        await cancel.CancelAsync();

        await FailureAsync<OperationCanceledException>(() => call);
        await _aborted.Task.WaitAsync(Deadline);
        (await client.GetStringAsync("/")).Should().Be("hello");
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Caller_that_leaves_during_a_download_aborts_it_and_no_error_is_logged(int version)
    {
        WebApplication app = await StartAsync(Map);
        using HttpResponseMessage response = await ClientOf(app, version).GetAsync("/endless", HttpCompletionOption.ResponseHeadersRead);

        await Caller.GetPeers().Single().CloseAsync().WaitAsync(Deadline);

        await _aborted.Task.WaitAsync(Deadline);
        await app.StopAsync();
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Silence_in_mid_call_fails_the_call_and_aborts_the_request(int version)
    {
        Cable cable = Own(new Cable());
        WebApplication app = await StartAsync(Map, null, "Wire:DeadAfter=2s", "Wire:MaxOpenSockets=0");
        Caller = StartNode(new WireOptions { DeadAfter = TimeSpan.FromSeconds(2), MaxOpenSockets = 0 });
        cable.PlugInto(NodeOf(app));
        WireNodeHandle server = Caller.GetHandle(new NodeAddress(NodeOf(app).Id, cable.EndPoint));
        Task call = Client($"http://{server.Id}.wire", version).GetAsync("/hang");
        await _entered.Task.WaitAsync(Deadline);

        cable.Cut();
        GC.KeepAlive(server);

        CauseOf(await FailureAsync<HttpRequestException>(() => call)).Should().Be(WireError.PeerSilent);
        await _aborted.Task.WaitAsync(Deadline);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Restart_fails_the_call_in_progress_and_the_next_reaches_the_new_process(int version)
    {
        NodeKey key = NodeKey.Generate();
        void Keyed(WebApplicationBuilder builder) => builder.Services.Configure<WireOptions>(options => options.Key = key);
        WebApplication first = await StartAsync(Map, Keyed);
        HttpClient client = ClientOf(first, version);
        Task call = client.PostAsync("/hang", new StringContent("not to be repeated"));
        await _entered.Task.WaitAsync(Deadline);

        await NodeOf(first).DisposeAsync();
        CauseOf(await FailureAsync<HttpRequestException>(() => call)).Should().Be(WireError.PeerLeft);
        Introduce(await StartAsync(Map, Keyed));

        (await client.GetStringAsync("/")).Should().Be("hello");
        await _aborted.Task.WaitAsync(Deadline);
    }

    [Fact]
    public async Task Aborted_response_with_no_length_does_not_read_as_whole()
    {
        HttpClient client = ClientOf(await StartAsync(app => app.Run(async context =>
        {
            await context.Response.WriteAsync("half");
            await _entered.Task;
            context.Abort();
        })));
        client.DefaultRequestVersion = HttpVersion.Version10;
        using HttpResponseMessage response = await client.GetAsync("/", HttpCompletionOption.ResponseHeadersRead);

        _entered.SetResult();

        CauseOf(await FailureAsync<HttpRequestException>(response.Content.ReadAsStringAsync)).Should().Be(WireError.StreamAborted);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Stopping_host_lets_a_call_finish_and_takes_no_new_one(int version)
    {
        byte[] sent = RandomBytes(8 << 20);
        TaskCompletionSource release = Signal();
        WebApplication app = await StartAsync(app => app.MapGet("/", async () =>
        {
            _entered.SetResult();
            await release.Task;
            return Results.Bytes(sent);
        }));
        Task<byte[]> call = ClientOf(app, version).GetByteArrayAsync("/");
        await _entered.Task.WaitAsync(Deadline);

        Task stop = app.StopAsync();
        await NodeOf(app).StopReceivingAsync();
        Exception late = await FailureAsync<HttpRequestException>(() => ClientOf(app).GetAsync("/"));
        stop.IsCompleted.Should().BeFalse();
        release.SetResult();

        (await call).AsSpan().SequenceEqual(sent).Should().BeTrue();
        CauseOf(late).Should().Be(WireError.NoService);
        await stop.WaitAsync(Deadline);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Shutdown_timeout_aborts_a_response_that_nobody_reads(int version)
    {
        WebApplication app = await StartAsync(
            Map, builder => builder.Services.Configure<HostOptions>(host => host.ShutdownTimeout = TimeSpan.FromMilliseconds(100)));
        using HttpResponseMessage response = await ClientOf(app, version).GetAsync("/endless", HttpCompletionOption.ResponseHeadersRead);

        await app.StopAsync().WaitAsync(Deadline);

        await _aborted.Task.WaitAsync(Deadline);
        await FailureAsync<HttpRequestException>(() => response.Content.CopyToAsync(Stream.Null));
    }

    [Fact]
    public async Task Http2_client_that_writes_after_the_server_has_closed_still_reads_the_last_bytes()
    {
        WireNode server = StartNode();
        using WireListener listener = server.Listen("wire.http2");
        WireNodeHandle known = Caller.GetHandle(server.Address);
        SocketsHttpHandler handler = Caller.CreateHttpHandler();
        string last = null;
        handler.PlaintextStreamFilter = async (context, token) =>
        {
            await using (WireStream accepted = await listener.AcceptAsync(token))
            {
                await accepted.WriteAsync("last"u8.ToArray(), token);
            }

            // More than any queue holds, so this outlasts the news of the close.
            await context.PlaintextStream.WriteAsync(new byte[24 << 20], token);
            last = await new StreamReader(context.PlaintextStream).ReadToEndAsync(token);
            throw new InvalidDataException("That was no HTTP.");
        };
        using var client = new HttpClient(handler) { DefaultVersionPolicy = HttpVersionPolicy.RequestVersionExact };
        client.DefaultRequestVersion = HttpVersion.Version20;

        await FailureAsync<HttpRequestException>(() => client.GetAsync($"http://{known.Id}.wire"));

        last.Should().Be("last");
        GC.KeepAlive(known);
    }

    private void Map(WebApplication app)
    {
        app.MapGet("/", () => "hello");
        app.Map("/hang", async (CancellationToken aborted) =>
        {
            _entered.SetResult();
            await Task.Delay(Timeout.Infinite, aborted).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            _aborted.SetResult();
        });
        app.MapGet("/endless", async (HttpResponse response, CancellationToken aborted) =>
        {
            for (byte[] block = new byte[64 * 1024]; !aborted.IsCancellationRequested; await Task.Yield())
            {
                await response.Body.WriteAsync(block, CancellationToken.None);
            }

            _aborted.SetResult();
        });
    }
}
