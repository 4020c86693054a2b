using System.Net;
using System.Reflection;
using Microsoft.AspNetCore.Connections;
using Microsoft.AspNetCore.Hosting.Server;
using Microsoft.AspNetCore.Http.Features;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.Logging;
using Wire.AspNetCore.Server;

namespace Wire.AspNetCore.Tests;

/// <summary>How <c>UseWire</c> gets on with the rest of an app's setup.</summary>
public class ServerTests : WebTest
{
    private const string AnyPort = "http://127.0.0.1:0";

    private static readonly Dictionary<string, Action<WebApplicationBuilder>> WaysToListen = new()
    {
        ["UseUrls"] = builder => builder.WebHost.UseUrls(AnyPort),
        ["ASPNETCORE_URLS, which is this key"] = builder => builder.Configuration["urls"] = AnyPort,
        ["Listen"] = builder => builder.WebHost.ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0)),
        ["the Kestrel section"] = builder => builder.Configuration["Kestrel:Endpoints:Http:Url"] = AnyPort,
        ["PreferHostingUrls"] = builder => builder.WebHost.UseUrls(AnyPort).PreferHostingUrls(true),
        ["UseWire twice"] = builder => builder.WebHost.UseUrls(AnyPort).UseWire(),
        ["UseKestrel first"] = builder => builder.WebHost.UseKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0)).UseWire(),
    };

    public static TheoryData<string> Ways => [.. WaysToListen.Keys];

    [Theory]
    [MemberData(nameof(Ways))]
    public async Task App_keeps_its_tcp_port(string way)
    {
        WebApplication app = await StartAsync(Who, builder => WaysToListen[way](WithTcp(builder)));

        (await TcpClient(app.Urls.Single()).GetStringAsync("/")).Should().Be("nobody");
        (await ClientOf(app).GetStringAsync("/")).Should().Be($"{Caller.Id}");
        Log.Should().Contain((LogLevel.Information, $"Now listening on: {UrlOf(app)}"));
        Log.Should().NotContain(line => line.Text.StartsWith("Overriding", StringComparison.Ordinal));
    }

    [Fact]
    public async Task App_on_wire_alone_opens_no_port_even_if_it_is_given_one()
    {
        WebApplication app = await StartAsync(Who, null, $"urls={AnyPort}");

        app.Urls.Should().Equal(UrlOf(app));
    }

    [Fact]
    public async Task Endpoint_defaults_do_not_take_a_version_from_wire()
    {
        WebApplication app = await StartAsync(
            Who, builder => WithTcp(builder), $"urls={AnyPort}", "Kestrel:EndpointDefaults:Protocols=Http2");

        (await ClientOf(app).GetStringAsync("/")).Should().Be($"{Caller.Id}");
    }

    [Fact]
    public async Task Limits_of_kestrel_hold_on_wire()
    {
        WebApplication app = await StartAsync(Who, builder => builder.WebHost.ConfigureKestrel(k => k.Limits.MaxRequestLineSize = 100));

        (await ClientOf(app).GetAsync($"/?{new string('a', 100)}")).StatusCode.Should().Be(HttpStatusCode.RequestUriTooLong);
    }

    [Fact]
    public void Every_setting_of_kestrel_but_its_endpoints_is_carried_over()
    {
        var app = new KestrelServerOptions();
        Func<KestrelServerOptions, object>[] parts = [options => options, options => options.Limits, options => options.Limits.Http2];
        var settings = parts.SelectMany(part => part(app).GetType().GetProperties()
            .Where(property => property.SetMethod is { IsPublic: true } && !property.IsDefined(typeof(ObsoleteAttribute)))
            .Where(property => property.Name != nameof(app.ConfigurationLoader))
            .Select(property => (Part: part, Property: property))).ToList();
        settings.ForEach(setting => Change(setting.Part(app), setting.Property));

        KestrelServerOptions onWire = KestrelOnWire.OptionsFor(Caller.Id, app);

        settings.Should().HaveCountGreaterThan(25).And.AllSatisfy(setting => setting.Property.GetValue(setting.Part(onWire))
            .Should().Be(setting.Property.GetValue(setting.Part(app)), setting.Property.Name));
    }

    [Fact]
    public async Task Allowed_hosts_gain_the_nodes_own_name_and_no_other()
    {
        HttpClient client = ClientOf(await StartAsync(Who, null, "AllowedHosts=example.com"));
        (await client.GetAsync("/")).StatusCode.Should().Be(HttpStatusCode.OK);

        client.DefaultRequestHeaders.Host = $"{Caller.Id}.wire";

        (await client.GetAsync("/")).StatusCode.Should().Be(HttpStatusCode.BadRequest);
    }

    [Fact]
    public async Task Redirect_to_https_fails_with_its_remedy_and_the_remedy_works()
    {
        WebApplication redirects = await StartAsync(app => Who(app.UseHttpsRedirection()), null, "https_port=443");
        WebApplication spares = await StartAsync(
            app => Who(app.UseWhen(context => context.GetWirePeer() is null, tcp => tcp.UseHttpsRedirection())), null, "https_port=443");

        (await FailureAsync<HttpRequestException>(() => ClientOf(redirects).GetAsync("/"))).Message.Should().Contain("UseHttpsRedirection");
        (await ClientOf(spares).GetStringAsync("/")).Should().Be($"{Caller.Id}");
    }

    [Fact]
    public async Task Host_with_no_node_says_how_to_add_one()
    {
        WebApplicationBuilder builder = BareBuilder();
        builder.WebHost.UseWire();

        Exception error = await FailureAsync<InvalidOperationException>(() => Own(builder.Build()).StartAsync());

        error.Message.Should().Contain("AddWireNode");
        Log.Clear();
    }

    [Fact]
    public async Task Node_that_the_program_has_started_serves_a_host_with_no_server_of_its_own()
    {
        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.Services.AddSingleton(StartNode());
        builder.WebHost.UseWire();
        WebApplication app = Own(builder.Build());
        Who(app);

        await app.StartAsync();

        (await ClientOf(app).GetStringAsync("/")).Should().Be($"{Caller.Id}");
    }

    [Fact]
    public async Task Kestrel_added_afterwards_fails_the_start_and_says_why()
    {
        Exception error = await FailureAsync<InvalidOperationException>(() => StartAsync(Who, builder => builder.WebHost.UseKestrel()));

        error.Message.Should().Contain("Call UseWire() after it");
        Log.Clear();
    }

    [Fact]
    public async Task Test_server_added_afterwards_runs_with_a_warning()
    {
        await StartAsync(Who, builder => builder.WebHost.UseServer(new IdleServer()));

        Log.Should().Contain((LogLevel.Warning, "IdleServer was added after UseWire(), so the app does not answer on Wire."));
    }

    [Fact]
    public async Task Factory_in_an_apps_own_kestrel_is_given_only_its_own_endpoints()
    {
        WireNode node = StartNode();
        WebApplicationBuilder builder = BareBuilder();
        builder.Services.AddSingleton(node).AddSingleton<IConnectionListenerFactory, WireConnectionListenerFactory>();
        builder.WebHost.ConfigureKestrel(kestrel =>
        {
            kestrel.Listen(IPAddress.Loopback, 0);
            kestrel.Listen(new UriEndPoint(new Uri($"wire://{node.Id}/wire.http1")));
        });
        WebApplication app = Own(builder.Build());
        Who(app);

        await app.StartAsync();

        (await TcpClient(app.Urls.First()).GetStringAsync("/")).Should().Be("nobody");
        (await ClientOf(app).GetStringAsync("/")).Should().Be($"{Caller.Id}");
    }

    private static WebApplicationBuilder WithTcp(WebApplicationBuilder builder)
    {
        builder.WebHost.UseWire();
        return builder;
    }

    private static void Who(IApplicationBuilder app) =>
        app.Run(context => context.Response.WriteAsync(context.GetWirePeer()?.Id.ToString() ?? "nobody"));

    private static void Change(object owner, PropertyInfo property) => property.SetValue(owner, property.GetValue(owner) switch
    {
        bool value => !value,
        int value => value + 1,
        TimeSpan => TimeSpan.FromSeconds(77),
        MinDataRate => null,
        Delegate => new Func<string, System.Text.Encoding>(_ => null),
        _ when property.PropertyType == typeof(long?) => 7_777_777L,
        _ when property.PropertyType == typeof(IServiceProvider) => new ServiceCollection().BuildServiceProvider(),
        _ => throw new NotSupportedException($"{property.Name} is a new kind of setting."),
    });

    private sealed class IdleServer : IServer
    {
        public IFeatureCollection Features { get; } = new FeatureCollection();

        public Task StartAsync<TContext>(IHttpApplication<TContext> application, CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public void Dispose()
        {
        }
    }
}
