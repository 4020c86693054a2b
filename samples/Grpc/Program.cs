using Greetings;
using Grpc.Core;
using Microsoft.AspNetCore.Builder;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Wire;

const string Usage = """
    A gRPC server that is called by its node's id, with no certificate and no HTTP port.

      Grpc                                                Both ends in one process.
      Grpc serve [--seed ADDRESS] [--listen IP:PORT]      Prints its id, and answers until Ctrl+C.
      Grpc call ID [--seed ADDRESS] [--listen IP:PORT]    Makes a unary and a duplex call.

    --seed     A relay that both ends reach, such as samples/Relay. May be repeated.
    --listen   Default 0.0.0.0:0 with a seed, and otherwise 127.0.0.1:0, for this machine alone.
    ID         What the server printed. With no seed, give its address or its ticket instead.

    Exits with 0 when all calls are answered, 1 when one fails, 2 on bad arguments.
    """;

if (args.Any(argument => argument is "--help" or "-h"))
{
    Console.WriteLine(Usage);
    return 0;
}

try
{
    await (args switch
    {
        [] => ShowBothAsync(),
        ["serve", .. string[] options] => ServeAsync(Parse(options)),
        ["call", string server, .. string[] options] when !server.StartsWith('-') => Client.CallAsync(server, Parse(options)),
        ["call", ..] => throw new ArgumentException("call takes the server's id first."),
        _ => throw new ArgumentException("The first argument is serve or call."),
    });
    return 0;
}
catch (ArgumentException exception)
{
    Console.Error.WriteLine($"{exception.Message}\nGrpc --help shows how to use it.");
    return 2;
}
catch (Exception exception) when (exception is WireException or RpcException)
{
    Console.Error.WriteLine(exception.Message);
    return 1;
}

static async Task ShowBothAsync()
{
    await using WebApplication app = await Server.StartAsync(new WireOptions());
    await Client.CallAsync($"{app.Services.GetRequiredService<WireNode>().Address}", new WireOptions());
    await app.StopAsync();
}

static async Task ServeAsync(WireOptions options)
{
    await using WebApplication app = await Server.StartAsync(options);
    var node = app.Services.GetRequiredService<WireNode>();
    await node.JoinAsync();
    Console.WriteLine($"Id: {node.Id}\nAddress: {node.Address}\nTicket: {node.Ticket}");
    await app.WaitForShutdownAsync();
}

static WireOptions Parse(string[] words)
{
    List<string> seeds = [];
    string? listen = null;
    foreach (string[] option in words.Chunk(2))
    {
        switch (option)
        {
            case ["--seed", string seed]:
                seeds.Add(seed);
                break;
            case ["--listen", string endpoint]:
                listen = endpoint;
                break;
            default:
                throw new ArgumentException($"'{option[0]}' is not an option, or lacks its value.");
        }
    }

    return new WireOptions { Seeds = seeds, Listen = listen ?? (seeds.Count > 0 ? "0.0.0.0:0" : "127.0.0.1:0") };
}
