using System.Net;
using System.Security.Claims;
using Microsoft.AspNetCore.Authorization;
using Microsoft.AspNetCore.HttpOverrides;

namespace Wire.AspNetCore.Tests;

public class IdentityTests : WebTest
{
    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Caller_is_the_user_and_a_policy_tells_peers_apart(int version)
    {
        WebApplication app = await StartGuardedAsync();
        HttpClient friend = ClientOf(app, version);
        NodeId friendId = Caller.Id;
        Caller = StartNode();
        HttpClient stranger = ClientOf(app, version);
        ClaimToBe(stranger, friendId, app);

        (await friend.GetStringAsync("/friend")).Should().Be($"{friendId}");
        (await stranger.GetStringAsync("/user")).Should().Be($"{Caller.Id} {Caller.Id}");
        (await stranger.GetAsync("/friend")).StatusCode.Should().Be(HttpStatusCode.Forbidden);
    }

    [Fact]
    public async Task Tcp_caller_is_no_peer_whatever_its_headers_say()
    {
        WebApplication app = await StartGuardedAsync();
        string friendsAddress = await ClientOf(app).GetStringAsync("/address");
        HttpClient tcp = TcpClient(app.Urls.Single());
        ClaimToBe(tcp, Caller.Id, app, friendsAddress);

        (await tcp.GetStringAsync("/address")).Should().Be(friendsAddress, "a caller on loopback is a proxy that is believed");
        (await tcp.GetStringAsync("/peer")).Should().BeEmpty();
        (await tcp.GetAsync("/user")).StatusCode.Should().Be(HttpStatusCode.Unauthorized);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Peer_has_an_address_made_of_its_id_and_is_not_taken_for_a_proxy(int version)
    {
        WebApplication app = await StartGuardedAsync();
        HttpClient client = ClientOf(app, version);
        ClaimToBe(client, NodeOf(app).Id, app);

        IPAddress seen = IPAddress.Parse(await client.GetStringAsync("/address"));

        Convert.ToHexStringLower(seen.GetAddressBytes()).Should().Be($"20010020{Caller.Id.ToString()[..24]}");
    }

    private static void ClaimToBe(HttpClient client, NodeId id, WebApplication app, string address = "127.0.0.1")
    {
        client.DefaultRequestHeaders.Host = $"{NodeOf(app).Id}.wire";
        client.DefaultRequestHeaders.Add("Authorization", $"Wire {id}");
        client.DefaultRequestHeaders.Add("X-Forwarded-For", address);
        client.DefaultRequestHeaders.Add("X-Forwarded-Host", $"{id}.wire");
    }

    private Task<WebApplication> StartGuardedAsync() => StartAsync(
        app =>
        {
            string friend = $"{Caller.Id}";
            app.UseForwardedHeaders(new ForwardedHeadersOptions { ForwardedHeaders = ForwardedHeaders.All });
            app.MapGet("/address", (HttpContext context) => $"{context.Connection.RemoteIpAddress}");
            app.MapGet("/peer", (HttpContext context) => $"{context.GetWirePeer()}");
            app.MapGet("/user", [Authorize] (ClaimsPrincipal user) =>
                $"{user.Identity.Name} {user.FindFirstValue(ClaimTypes.NameIdentifier)}");
            app.MapGet("/friend", (HttpContext context) => $"{context.GetWirePeer().Id}")
                .RequireAuthorization(policy => policy.RequireUserName(friend));
        },
        builder =>
        {
            builder.WebHost.UseWire().UseUrls("http://127.0.0.1:0");
            builder.Services.AddAuthorization().AddAuthentication().AddWire();
        });
}
