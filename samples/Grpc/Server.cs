using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Wire;

namespace Greetings;

internal static class Server
{
    public static async Task<WebApplication> StartAsync(WireOptions options)
    {
        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(new WebApplicationOptions());
        builder.Logging.AddSimpleConsole().SetMinimumLevel(LogLevel.Warning).AddFilter("Microsoft.AspNetCore", LogLevel.Error);
        builder.Services.AddWireNode(node => (node.Listen, node.Seeds) = (options.Listen, options.Seeds));
        builder.Services.AddAuthorization().AddAuthentication().AddWire();
        builder.Services.AddRouting().AddGrpc();
        builder.WebHost.UseWireOnly();

        WebApplication app = builder.Build();
        app.MapGrpcService<GreeterService>();
        await app.StartAsync();
        return app;
    }
}
