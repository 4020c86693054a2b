using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Channels;

/// <summary>Alice, who opens streams and calls services, and Bob, who listens and serves. They have not met yet.</summary>
internal sealed class Scene
{
    /// <summary>What Bob listens on.</summary>
    public const string Name = "stream";

    /// <summary>More than an unread stream takes of <see cref="Budget"/>, so a write of it waits for a reader.</summary>
    public const int TooMuch = 1_000_000;

    /// <summary>For a test that gives no options.</summary>
    public const long Budget = 4 << 20;

    /// <summary>Without jitter, so that times can be counted in round trips.</summary>
    public static readonly Link Distant = new() { Delay = TimeSpan.FromMilliseconds(50) };

    private static readonly byte[] Noise = MakeNoise();

    private Scene(Stage stage, WireOptions options)
    {
        Stage = stage;
        (Alice, Bob) = stage.StartPair(options);
        Listener = Bob.Node.Listen(Name);
    }

    public Stage Stage { get; }

    public Simulation Simulation => Stage.Simulation;

    public Actor Alice { get; }

    public Actor Bob { get; }

    public WireListener Listener { get; }

    /// <summary>Alice's handle for Bob.</summary>
    public WireNodeHandle Peer => Alice.HandleOf(Bob);

    public double Now => Simulation.Elapsed.TotalSeconds;

    public static Task PlayAsync(Func<Scene, Task> script) => PlayAsync(Stage.Clear, script);

    public static Task PlayAsync(Link link, Func<Scene, Task> script) => PlayAsync(link, new() { ReceiveBudget = Budget }, script);

    public static Task PlayAsync(WireOptions options, Func<Scene, Task> script) => PlayAsync(Stage.Clear, options, script);

    public static Task PlayAsync(Link link, WireOptions options, Func<Scene, Task> script) => Stage.RunAsync(stage =>
    {
        stage.Network.SetLinks(link);
        return script(new Scene(stage, options));
    });

    /// <summary>Bytes in which any shift shows.</summary>
    public static byte[] Bytes(int size) => Noise[..size];

    public Task Seconds(double seconds) => Stage.Seconds(seconds);

    public CancellationToken CancelledAfter(double seconds) =>
        new CancellationTokenSource(TimeSpan.FromSeconds(seconds), Simulation.Time).Token;

    /// <summary>Both ends of a new stream, Alice's first.</summary>
    public async Task<(WireStream Near, WireStream Far)> OpenAsync() => (await Peer.OpenStreamAsync(Name), await Listener.AcceptAsync());

    public async Task<WireStream[]> OpenManyAsync(int count, string name = Name)
    {
        var streams = new WireStream[count];
        for (int index = 0; index < count; index++)
        {
            streams[index] = await Peer.OpenStreamAsync(name);
        }

        return streams;
    }

    /// <summary>A third node's handle for Bob, and all that is handed back to that node.</summary>
    public (WireNodeHandle Peer, List<UndeliveredEventArgs> HandedBack) StartSender(WireOptions options = null)
    {
        WireNode node = Simulation.StartNode(options);
        List<UndeliveredEventArgs> handedBack = [];
        node.Undelivered += (_, message) => handedBack.Add(message);
        return (node.GetHandle(Bob.Node.Address), handedBack);
    }

    /// <summary>The seconds that it takes.</summary>
    public async Task<double> TimeAsync(Func<Task> action)
    {
        double start = Now;
        await action();
        return Now - start;
    }

    public async Task ShouldWaitAsync(Task task, double seconds = 2)
    {
        await Seconds(seconds);
        Assert.False(task.IsCompleted, $"The call should still wait, but is {task.Status}. {task.Exception}");
    }

    private static byte[] MakeNoise() => [.. Enumerable.Range(0, TooMuch).Select(index => (byte)(index ^ (index >> 8) ^ (index >> 16)))];
}
