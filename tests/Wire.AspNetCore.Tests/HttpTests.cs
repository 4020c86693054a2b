using System.Net;
using System.Runtime.CompilerServices;

namespace Wire.AspNetCore.Tests;

public class HttpTests : WebTest
{
    [Theory]
    [InlineData("1.1", HttpVersionPolicy.RequestVersionOrLower, "HTTP/1.1")]
    [InlineData("1.0", HttpVersionPolicy.RequestVersionExact, "HTTP/1.0")]
    [InlineData("1.1", HttpVersionPolicy.RequestVersionOrHigher, "HTTP/1.1")]
    [InlineData("2.0", HttpVersionPolicy.RequestVersionOrLower, "HTTP/1.1")]
    [InlineData("3.0", HttpVersionPolicy.RequestVersionOrLower, "HTTP/1.1")]
    [InlineData("2.0", HttpVersionPolicy.RequestVersionExact, "HTTP/2")]
    [InlineData("2.0", HttpVersionPolicy.RequestVersionOrHigher, "HTTP/2")]
    public async Task Every_version_and_policy_is_answered_on_one_url(string version, HttpVersionPolicy policy, string expected)
    {
        HttpClient client = ClientOf(await StartAsync(app => app.MapGet("/", (HttpRequest request) => request.Protocol)));
        (client.DefaultRequestVersion, client.DefaultVersionPolicy) = (Version.Parse(version), policy);

        (await client.GetStringAsync("/")).Should().Be(expected);
    }

    [Fact]
    public async Task Letter_case_and_a_port_make_no_difference()
    {
        string url = Introduce(await StartAsync(Hello));

        (await Client(url.ToUpperInvariant()).GetStringAsync("/")).Should().Be("hello");
        (await Client($"{url}:8080").GetStringAsync("/")).Should().Be("hello");
    }

    [Fact]
    public async Task Node_calls_its_own_app()
    {
        WebApplication app = await StartAsync(Hello);
        Caller = NodeOf(app);

        (await Client(UrlOf(app)).GetStringAsync("/")).Should().Be("hello");
    }

    [Fact]
    public async Task Id_alone_reaches_an_app_that_shares_a_seed()
    {
        string seed = $"{StartNode(new WireOptions { AllowRelay = true }).Address}";
        WebApplication app = await StartAsync(Hello, builder => builder.Services.Configure<WireOptions>(node => node.Seeds = [seed]));
        await NodeOf(app).JoinAsync();
        Caller = StartNode(new WireOptions { Seeds = [seed] });

        (await Client(UrlOf(app)).GetStringAsync("/")).Should().Be("hello");
    }

    [Fact]
    public async Task Blocking_calls_work_at_both_ends()
    {
        WebApplication app = await StartAsync(
            app => app.MapPost("/", (HttpRequest request) => $"{new StreamReader(request.Body).ReadToEnd().Length}"),
            builder => builder.WebHost.ConfigureKestrel(kestrel => kestrel.AllowSynchronousIO = true));
        using var request = new HttpRequestMessage(HttpMethod.Post, "/") { Content = new StringContent(new string('a', 500_000)) };

        using HttpResponseMessage response = await Task.Run(() => ClientOf(app).Send(request));

        (await response.Content.ReadAsStringAsync()).Should().Be("500000");
    }

    [Theory]
    [InlineData("http://localhost:1/", "*reaches only Wire peers*localhost*")]
    [InlineData("http://abc.wire/", "*'abc.wire' is not <id>.wire*40 hex digits*")]
    [InlineData("http://g123456789012345678901234567890123456789.wire/", "*character 1 of the id is not a hex digit*")]
    [InlineData("https://0123456789012345678901234567890123456789.wire/", "*use http://*")]
    public async Task Url_that_is_not_a_peers_fails_and_says_why(string url, string message)
    {
        HttpRequestException error = await FailureAsync<HttpRequestException>(() => Client(url).GetAsync("/"));

        error.Message.Should().Match(message);
    }

    [Fact]
    public async Task Unknown_id_fails_with_a_wire_error()
    {
        NodeId id = new(RandomBytes(NodeId.Size));

        HttpRequestException error = await FailureAsync<HttpRequestException>(() => Client($"http://{id}.wire").GetAsync("/"));

        error.Message.Should().Contain($"{id}");
        CauseOf(error).Should().NotBeNull();
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Peer_that_serves_no_http_fails_with_no_service(int version)
    {
        WireNodeHandle peer = Caller.GetHandle(StartNode().Address);

        Exception error = await FailureAsync<HttpRequestException>(() => Client($"http://{peer.Id}.wire", version).GetAsync("/"));

        CauseOf(error).Should().Be(WireError.NoService, $"{error}");
        GC.KeepAlive(peer);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Large_bodies_arrive_whole_in_both_directions(int version)
    {
        WebApplication app = await StartAsync(app => app.MapPost("/", async (HttpRequest request) =>
        {
            var body = new MemoryStream();
            await request.Body.CopyToAsync(body);
            return Results.Bytes(body.ToArray());
        }));
        byte[] sent = RandomBytes(20 << 20);

        using HttpResponseMessage response = await ClientOf(app, version).PostAsync("/", new ByteArrayContent(sent));

        (await response.Content.ReadAsByteArrayAsync()).AsSpan().SequenceEqual(sent).Should().BeTrue();
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Hundreds_of_requests_are_in_the_app_at_once(int version)
    {
        const int Count = 300;
        TaskCompletionSource allIn = Signal();
        int arrived = 0;
        HttpClient client = ClientOf(await StartAsync(app => app.MapGet("/{number}", async (string number) =>
        {
            _ = Interlocked.Increment(ref arrived) == Count && allIn.TrySetResult();
            await allIn.Task;
            return number;
        })), version);
        string[] numbers = [.. Enumerable.Range(0, Count).Select(number => $"{number}")];

        (await Task.WhenAll(numbers.Select(client.GetStringAsync))).Should().Equal(numbers);
    }

    [Fact]
    public async Task Http2_response_gets_far_more_than_64_KiB_ahead_of_its_reader()
    {
        TaskCompletionSource written = Signal();
        WebApplication app = await StartAsync(app => app.Run(async context =>
        {
            await context.Response.Body.WriteAsync(new byte[900_000]);
            written.SetResult();
        }));

        using HttpResponseMessage unread = await ClientOf(app, version: 2).GetAsync("/", HttpCompletionOption.ResponseHeadersRead);

        await written.Task.WaitAsync(Deadline);
        (await unread.Content.ReadAsByteArrayAsync()).Should().HaveCount(900_000);
    }

    [Fact]
    public async Task Response_that_ends_with_its_connection_is_whole()
    {
        byte[] sent = RandomBytes(3 << 20);
        HttpClient client = ClientOf(await StartAsync(app => app.Run(context => context.Response.Body.WriteAsync(sent).AsTask())));
        client.DefaultRequestVersion = HttpVersion.Version10;

        (await client.GetByteArrayAsync("/")).AsSpan().SequenceEqual(sent).Should().BeTrue();
    }

    [Fact]
    public async Task Handler_ignores_the_proxy_of_the_environment()
    {
        string url = Introduce(await StartAsync(Hello));
        SocketsHttpHandler handler = Caller.CreateHttpHandler();

        // With no proxy of its own, a handler takes the one that HTTP_PROXY names. Both obey the same switch.
        handler.Proxy = new WebProxy("http://127.0.0.1:1");

        (await Own(new HttpClient(handler)).GetStringAsync(url)).Should().Be("hello");
    }

    [Fact]
    public async Task Handler_keeps_a_peer_whose_handle_the_program_has_dropped()
    {
        WebApplication app = await StartAsync(Hello);
        HttpClient client = Client(UrlOf(app));
        client.DefaultRequestHeaders.ConnectionClose = true;
        WeakReference handle = await CallAndCloseAsync(client, NodeOf(app).Address);

        await Caller.Self.PingAsync();
        GC.Collect();

        handle.IsAlive.Should().BeTrue();
        (await client.GetStringAsync("/")).Should().Be("hello");
    }

    private static void Hello(WebApplication app) => app.MapGet("/", () => "hello");

    [MethodImpl(MethodImplOptions.NoInlining)]
    private async Task<WeakReference> CallAndCloseAsync(HttpClient client, NodeAddress address)
    {
        WireNodeHandle peer = Caller.GetHandle(address);
        await client.GetStringAsync("/");
        await peer.CloseAsync();
        return new WeakReference(peer);
    }
}
