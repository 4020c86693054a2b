using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Channels;

/// <summary>Many streams and services at once, on each kind of link, and what they leave behind.</summary>
public class MixedLoadTests
{
    private const long Plenty = 256 << 20;

    private static readonly Link Lossy = Stage.Slow with { Loss = 0.1, Reordering = 0.1, Duplication = 0.05 };

    private static readonly Dictionary<string, Link> Links = new()
    {
        ["clear"] = Stage.Clear,
        ["lossy"] = Lossy,
        ["lossy UDP"] = Lossy with { BlocksTcp = true },
        ["TCP"] = Stage.OnlyTcp,
        ["self"] = Stage.Clear,
    };

    public static TheoryData<string, long> Cases
    {
        get
        {
            var cases = new TheoryData<string, long>();
            foreach (string link in Links.Keys)
            {
                Array.ForEach([Plenty, 1 << 20, 0], budget => cases.Add(link, budget));
            }

            return cases;
        }
    }

    [Theory, MemberData(nameof(Cases))]
    public Task Streams_echo_every_byte(string link, long budget) => RunAsync(link, budget, async (stage, peer, server) =>
    {
        using WireListener listener = server.Listen("echo");
        _ = AcceptAllAsync();

        await Task.WhenAll(Enumerable.Range(0, 300).Select(index => CallAsync(index % 50 == 1 ? 600_000 : index * 7)));

        async Task AcceptAllAsync()
        {
            await foreach (WireStream stream in listener.AcceptAllAsync())
            {
                _ = EchoAsync(stream);
            }
        }

        async Task EchoAsync(WireStream stream)
        {
            await using (stream)
            {
                await stage.UpToSeconds(0.2);
                await stream.CopyToAsync(stream);
            }
        }

        async Task CallAsync(int size)
        {
            byte[] sent = Bytes(stage, size);
            await using WireStream stream = await peer.OpenStreamAsync("echo");
            var echoed = new MemoryStream();
            await Task.WhenAll(stream.WriteAsync(sent, completeWrites: true).AsTask(), stream.CopyToAsync(echoed));
            await Task.WhenAll(stream.ReadsClosed, stream.WritesClosed);
            Assert.Equal(sent, echoed.ToArray());
        }
    });

    [Theory, MemberData(nameof(Cases))]
    public Task Services_keep_their_order_and_answer(string link, long budget) => RunAsync(link, budget, async (stage, peer, server) =>
    {
        await Task.WhenAll(Enumerable.Range(0, 6).Select(async number =>
        {
            List<byte[]> sent = [], handled = [];
            await using ServiceRegistration served = server.Serve($"s{number}", async (message, token) =>
            {
                await stage.UpToSeconds(0.002);
                if (message.IsRequest)
                {
                    await message.ReplyAsync(message.Payload, token);
                }
                else
                {
                    handled.Add(message.Payload.ToArray());
                }
            });

            WireService service = peer.Service($"s{number}");
            for (int index = 0; index < 100; index++)
            {
                sent.Add(Bytes(stage, index % 40 == 3 ? 300_000 : index * 11));
                await service.SendAsync(sent[^1]);
            }

            Assert.Equal(sent[7], (await service.RequestAsync(sent[7])).ToArray());
            Assert.Equal(sent, handled);
        }));
    });

    private static byte[] Bytes(Stage stage, int size)
    {
        byte[] bytes = new byte[size];
        stage.Simulation.Random.NextBytes(bytes);
        return bytes;
    }

    private static Task RunAsync(string link, long budget, Func<Stage, WireNodeHandle, WireNode, Task> load) => Stage.RunAsync(
        async stage =>
        {
            stage.Network.SetLinks(Links[link]);
            (Actor client, Actor server) = stage.StartPair(new() { ReceiveBudget = budget, RequestTimeout = TimeSpan.FromMinutes(5) });
            server = link == "self" ? client : server;

            await load(stage, client.HandleOf(server), server.Node);

            await stage.Seconds(150);
            stage.ShouldHaveNoDeaths();
            foreach (Actor actor in stage.Actors)
            {
                (actor.Node.Local.Budget.Claimed, actor.Node.Loop.Buffers.Outstanding).Should().Be((0L, 0));
                actor.Node.GetPeers().Should().NotContain(handle => handle.Peer.Association != null, "nothing keeps it open");
            }
        });
}
