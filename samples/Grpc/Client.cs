using Grpc.Core;
using Grpc.Net.Client;
using Wire;

namespace Greetings;

internal static class Client
{
    public static async Task CallAsync(string server, WireOptions options)
    {
        await using var node = WireNode.Start(options);
        await node.JoinAsync();

        // For an id alone the handler would do this itself. An address or a ticket must be told to the node first.
        WireNodeHandle peer = await node.ConnectAsync(server);
        string url = $"http://{peer.Id}.wire";
        Console.WriteLine($"Calling {url}");

        using SocketsHttpHandler handler = node.CreateHttpHandler();
        using var channel = GrpcChannel.ForAddress(url, new GrpcChannelOptions { HttpHandler = handler });
        var greeter = new Greeter.GreeterClient(channel);
        Console.WriteLine((await greeter.GreetAsync(new Name { Text = "world" })).Text);

        using AsyncDuplexStreamingCall<Name, Greeting> call = greeter.GreetEach();
        foreach (string name in (string[])["Alice", "Bob"])
        {
            await call.RequestStream.WriteAsync(new Name { Text = name });
        }

        await call.RequestStream.CompleteAsync();
        await foreach (Greeting greeting in call.ResponseStream.ReadAllAsync())
        {
            Console.WriteLine(greeting.Text);
        }
    }
}
