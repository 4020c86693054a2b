using Wire.Testing.Tests.FieldFaults;
using Wire.Testing.Tests.Randomized;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>The names of services and listeners.</summary>
public class NamingTests
{
    [Fact]
    public Task Bad_name_is_refused_by_every_call_that_takes_one() => PlayAsync(scene =>
    {
        foreach (string name in (string[])[null, "", new('a', 65), new('é', 33), "half \ud800"])
        {
            Action[] calls =
            [
                () => scene.Bob.Node.ServeEcho(name),
                () => scene.Bob.Node.Listen(name),
                () => scene.Peer.Service(name),
                () => scene.Peer.OpenStreamAsync(name).AsTask(),
                () => _ = new ServiceDefinition<byte[]>(name, BytesSerializer.Instance),
                () => _ = new ServiceDefinition<byte[], byte[]>(name, BytesSerializer.Instance, BytesSerializer.Instance),
            ];
            Assert.All(calls, call => Assert.ThrowsAny<ArgumentException>(call).ParamName.Should().Be("name"));
        }

        return Task.CompletedTask;
    });

    [Fact]
    public Task Names_of_up_to_64_bytes_are_compared_exactly() => PlayAsync(async scene =>
    {
        string[] names = ["a", "A", "a ", "a\0", "\u00e9", "e\u0301", new('a', 64), new('é', 32), "😀"];
        foreach ((int index, string name) in names.Index())
        {
            scene.Bob.Node.Serve(name, (request, token) => request.ReplyAsync(Expectations.Numbered(index), token));
        }

        (await Task.WhenAll(names.Select(name => scene.Peer.Service(name).AskAsync()))).Should().Equal(Enumerable.Range(0, names.Length));
    });

    [Fact]
    public Task One_name_has_one_server_or_listener() => PlayAsync(async scene =>
    {
        WireNode bob = scene.Bob.Node;
        using ServiceRegistration served = bob.ServeEcho();

        Action[] seconds = [() => bob.ServeEcho(), () => bob.Listen("echo"), () => bob.ServeEcho(Name), () => bob.Listen(Name)];

        Assert.All(seconds, second => Assert.Throws<InvalidOperationException>(second));
        await scene.Peer.Service("echo").ShouldEchoAsync();
        await scene.OpenAsync();
    });

    [Fact]
    public Task Name_crosses_the_wire_once() => PlayAsync(new Link { BitsPerSecond = 64_000 }, async scene =>
    {
        // On this link the longer name takes 8 ms more whenever it is sent.
        await TimeRequestsAsync("warm-up");

        double[] brief = await TimeRequestsAsync("a"), lengthy = await TimeRequestsAsync(new string('a', 64));

        (lengthy[0] - brief[0]).Should().BeGreaterThan(0.006);
        lengthy[1..].Average().Should().BeApproximately(brief[1..].Average(), 0.001);

        async Task<double[]> TimeRequestsAsync(string name)
        {
            scene.Bob.Node.ServeEcho(name);
            List<double> times = [];
            for (; times.Count < 10; await scene.Seconds(1))
            {
                times.Add(await scene.TimeAsync(scene.Peer.Service(name).ShouldEchoAsync));
            }

            return [.. times];
        }
    });

    [Fact]
    public Task Handle_calls_1024_services_and_refuses_one_more() => PlayAsync(Stage.Clear with { Loss = 0.05 }, async scene =>
    {
        string[] names = [.. Enumerable.Range(0, 1_024).Select(number => $"service {number}")];
        await Task.WhenAll(names.Select(name => scene.Peer.Service(name).AskAsync().ShouldFailAsync(WireError.NoService)));
        Array.ForEach(names, name => scene.Bob.Node.ServeEcho(name));

        await Task.WhenAll(names.Select(name => scene.Peer.Service(name).ShouldEchoAsync()));

        Assert.Throws<InvalidOperationException>(() => scene.Peer.Service("one more"));
    });
}
