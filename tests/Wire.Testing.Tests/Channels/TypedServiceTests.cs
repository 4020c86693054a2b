using System.Buffers;
using System.Globalization;
using System.Text;
using Wire.Testing.Tests.Randomized;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

public class TypedServiceTests
{
    private static readonly ServiceDefinition<int> Notes = new("notes", new Digits());
    private static readonly ServiceDefinition<int, byte[]> Fill = new("fill", new Digits(), BytesSerializer.Instance);

    [Fact]
    public Task Both_sides_use_one_declaration() => PlayAsync(async scene =>
    {
        List<(int, WireNodeHandle)> noted = ServeNotes(scene);
        ServeFill(scene);

        await scene.Peer.Service(Notes).SendAsync(1);
        scene.Peer.Service(Notes).TrySend(2).Should().BeTrue();
        (await scene.Peer.Service(Fill).RequestAsync(100_000)).ShouldBeBytes(100_000);

        WireNodeHandle alice = scene.Bob.HandleOf(scene.Alice);
        noted.Should().Equal((1, alice), (2, alice));
    });

    [Fact]
    public Task Request_that_does_not_parse_fails_alone() => PlayAsync(async scene =>
    {
        ServeFill(scene);

        Task<byte[]> before = scene.Peer.Service(Fill).RequestAsync(1).AsTask();
        Task bad = scene.Peer.Service(Fill.Name).RequestAsync("one"u8.ToArray()).AsTask();
        Task<byte[]> after = scene.Peer.Service(Fill).RequestAsync(2).AsTask();

        await bad.ShouldFailAsync(WireError.InvalidPayload);
        (await before).ShouldBeBytes(1);
        (await after).ShouldBeBytes(2);
    });

    [Fact]
    public Task Reply_that_does_not_parse_fails_alone() => PlayAsync(async scene =>
    {
        scene.Bob.Node.ServeEcho();
        WireService<byte[], int> parse =
            scene.Peer.Service(new ServiceDefinition<byte[], int>("echo", BytesSerializer.Instance, new Digits()));

        WireException error = await parse.RequestAsync("one"u8.ToArray()).AsTask().ShouldFailAsync(WireError.InvalidPayload);

        error.InnerException.Should().BeOfType<FormatException>();
        (await parse.RequestAsync("12"u8.ToArray())).Should().Be(12);
    });

    [Fact]
    public Task Message_that_does_not_parse_is_logged_and_skipped() => PlayAsync(async scene =>
    {
        List<(int Number, WireNodeHandle)> noted = ServeNotes(scene);

        await scene.Peer.Service(Notes.Name).SendAsync("one"u8.ToArray());
        await scene.Peer.Service(Notes).SendAsync(2);

        await scene.Seconds(1);
        noted.Select(note => note.Number).Should().Equal(2);
        scene.Bob.Log.Should().ContainSingle(line => line.Contains("'notes'") && line.Contains("does not parse"));
    });

    [Fact]
    public Task Typed_handler_refuses_by_throwing_and_its_other_faults_are_no_parse_errors() => PlayAsync(async scene =>
    {
        scene.Bob.Node.Serve(Fill, (size, _, _) => throw (size < 0 ? new RequestRefusedException("negative") : new FormatException()));

        WireException refusal = await scene.Peer.Service(Fill).RequestAsync(-1).AsTask().ShouldFailAsync(WireError.RequestRefused);
        await scene.Peer.Service(Fill).RequestAsync(1).AsTask().ShouldFailAsync(WireError.HandlerFailed);

        refusal.Reason.Should().Be("negative");
    });

    [Fact]
    public Task Typed_call_passes_its_cancellation_on() => PlayAsync(async scene =>
    {
        CancellationToken seen = default;
        scene.Bob.Node.Serve(Fill, (_, _, token) => new(new TaskCompletionSource<byte[]>().Task.WaitAsync(seen = token)));

        await scene.Peer.Service(Fill).RequestAsync(1, scene.CancelledAfter(1)).AsTask().ShouldBeCancelledAsync();

        await scene.Stage.UntilAsync(() => seen.IsCancellationRequested, withinSeconds: 0.01);
    });

    [Fact]
    public Task Message_that_comes_back_is_read_with_its_declaration() => PlayAsync(async scene =>
    {
        (WireNodeHandle peer, List<UndeliveredEventArgs> handedBack) = scene.StartSender();

        await peer.Service(Notes).SendAsync(17);

        await scene.Seconds(1);
        handedBack.Select(message => (message.Service, Notes.Serializer.Deserialize(message.Payload.Span)))
            .Should().Equal((Notes.Name, 17));
    });

    private static void ServeFill(Scene scene) => scene.Bob.Node.Serve(Fill, async (size, _, _) =>
    {
        await scene.Seconds(0.1);
        return Bytes(size);
    });

    private static List<(int, WireNodeHandle)> ServeNotes(Scene scene)
    {
        List<(int, WireNodeHandle)> noted = [];
        scene.Bob.Node.Serve(Notes, (number, from, _) =>
        {
            noted.Add((number, from));
            return default;
        });
        return noted;
    }

    private sealed class Digits : IWireSerializer<int>
    {
        public void Serialize(IBufferWriter<byte> writer, int value) =>
            Encoding.UTF8.GetBytes(value.ToString(CultureInfo.InvariantCulture), writer);

        public int Deserialize(ReadOnlySpan<byte> payload) => int.Parse(payload, CultureInfo.InvariantCulture);
    }
}
