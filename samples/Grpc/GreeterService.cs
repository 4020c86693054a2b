using Grpc.Core;
using Microsoft.AspNetCore.Authorization;

namespace Greetings;

/// <summary>An ordinary gRPC service. Its user's name is the id of the node that calls.</summary>
[Authorize]
internal sealed class GreeterService : Greeter.GreeterBase
{
    public override Task<Greeting> Greet(Name request, ServerCallContext context) =>
        Task.FromResult(new Greeting { Text = $"Hello, {request.Text}. You are {context.GetHttpContext().User.Identity!.Name}." });

    public override async Task GreetEach(
        IAsyncStreamReader<Name> requestStream, IServerStreamWriter<Greeting> responseStream, ServerCallContext context)
    {
        await foreach (Name name in requestStream.ReadAllAsync(context.CancellationToken))
        {
            await responseStream.WriteAsync(new Greeting { Text = $"Hello, {name.Text}." }, context.CancellationToken);
        }
    }
}
