using System.Net;
using System.Net.WebSockets;
using Microsoft.AspNetCore.Authorization;
using Microsoft.AspNetCore.Http.Connections;
using Microsoft.AspNetCore.Http.Connections.Client;
using Microsoft.AspNetCore.Http.Connections.Features;
using Microsoft.AspNetCore.SignalR;
using Microsoft.AspNetCore.SignalR.Client;

namespace Wire.AspNetCore.Tests;

/// <summary>WebSockets, by themselves and under SignalR.</summary>
public class WebSocketTests : WebTest
{
    [Theory]
    [InlineData("1.1")]
    [InlineData("2.0")]
    public async Task Web_socket_echoes_and_closes_in_order(string version)
    {
        string url = Introduce(await StartAsync(app => app.UseWebSockets().Run(async context =>
        {
            using WebSocket server = await context.WebSockets.AcceptWebSocketAsync();
            await server.SendAsync(await ReceiveAsync(server), WebSocketMessageType.Binary, endOfMessage: true, default);
            await server.CloseAsync(WebSocketCloseStatus.NormalClosure, context.Request.Protocol, default);
        })));
        using var client = new ClientWebSocket();
        (client.Options.HttpVersion, client.Options.HttpVersionPolicy) = (Version.Parse(version), HttpVersionPolicy.RequestVersionExact);
        byte[] sent = RandomBytes(1 << 20);

        await client.ConnectAsync(new Uri(url.Replace("http", "ws")), Own(new HttpMessageInvoker(Caller.CreateHttpHandler())), default);
        await client.SendAsync(sent, WebSocketMessageType.Binary, endOfMessage: true, default);

        (await ReceiveAsync(client)).AsSpan().SequenceEqual(sent).Should().BeTrue();
        await ReceiveAsync(client);
        await client.CloseAsync(WebSocketCloseStatus.NormalClosure, null, default);
        client.CloseStatusDescription.Should().StartWith($"HTTP/{version[0]}");
    }

    [Fact]
    public Task SignalR_uses_web_sockets_through_its_handler_if_they_are_http2() => TalkAsync("WebSockets", options =>
    {
        options.Transports = HttpTransportType.WebSockets;
        options.WebSocketConfiguration = socket =>
            (socket.HttpVersion, socket.HttpVersionPolicy) = (HttpVersion.Version20, HttpVersionPolicy.RequestVersionExact);
    });

    [Fact]
    public Task SignalR_uses_web_sockets_from_a_factory() => TalkAsync("WebSockets", options => options.WebSocketFactory =
        async (context, token) =>
        {
            var socket = new ClientWebSocket();
            await socket.ConnectAsync(context.Uri, Own(new HttpMessageInvoker(Caller.CreateHttpHandler())), token);
            return socket;
        });

    [Theory]
    [InlineData(HttpTransportType.ServerSentEvents)]
    [InlineData(HttpTransportType.LongPolling)]
    public Task SignalR_works_on_its_fallbacks(HttpTransportType transport) =>
        TalkAsync($"{transport}", options => options.Transports = transport);

    private static async Task<byte[]> ReceiveAsync(WebSocket socket)
    {
        var message = new MemoryStream();
        byte[] buffer = new byte[64 * 1024];
        WebSocketReceiveResult result;
        do
        {
            result = await socket.ReceiveAsync(new ArraySegment<byte>(buffer), default).WaitAsync(Deadline);
            message.Write(buffer, 0, result.Count);
        }
        while (!result.EndOfMessage);

        return message.ToArray();
    }

    private async Task TalkAsync(string transport, Action<HttpConnectionOptions> configure)
    {
        WebApplication app = await StartAsync(app => app.MapHub<Chat>("/chat"), builder =>
        {
            builder.Services.AddSignalR();
            builder.Services.AddAuthorization().AddAuthentication().AddWire();
        });
        await using HubConnection hub = new HubConnectionBuilder().WithUrl($"{Introduce(app)}/chat", options =>
        {
            options.HttpMessageHandlerFactory = _ => Caller.CreateHttpHandler();
            configure(options);
        }).Build();
        var pushed = new TaskCompletionSource<string>(TaskCreationOptions.RunContinuationsAsynchronously);
        hub.On<string>("Push", pushed.SetResult);

        await hub.StartAsync().WaitAsync(Deadline);

        (await hub.InvokeAsync<string>(nameof(Chat.Describe))).Should().Be($"{Caller.Id} by {transport}");
        await app.Services.GetRequiredService<IHubContext<Chat>>().Clients.User($"{Caller.Id}").SendAsync("Push", "news");
        (await pushed.Task.WaitAsync(Deadline)).Should().Be("news");

        // The hub needs the app's services until its connection has ended.
        await hub.StopAsync();
        await app.StopAsync();
    }

    [Authorize]
    private sealed class Chat : Hub
    {
        public string Describe() => $"{Context.UserIdentifier} by {Context.Features.Get<IHttpTransportFeature>().TransportType}";
    }
}
