using Wire.Testing.Tests.FieldFaults;

namespace Wire.Testing.Tests.Traversal;

/// <summary>Alice, who has dialled Bob by his ticket, with a flow each way and the routes that each has announced.</summary>
internal sealed class Pair
{
    private readonly Stage _stage;

    private Pair(Stage stage, Actor alice, Actor bob)
    {
        (_stage, Alice, Bob) = (stage, alice, bob);
        (AlicesRoutes, BobsRoutes) = (Watch(alice, bob), Watch(bob, alice));
    }

    public Actor Alice { get; }

    public Actor Bob { get; }

    public Flow Forth { get; private set; }

    public Flow Back { get; private set; }

    public List<RouteChangedEventArgs> AlicesRoutes { get; }

    public List<RouteChangedEventArgs> BobsRoutes { get; }

    public int RouteChanges => AlicesRoutes.Count + BobsRoutes.Count;

    public bool IsDirect => Forth.Handle.Route.IsDirect && Back.Handle.Route.IsDirect;

    public bool IsRelayed => Forth.Handle.Route.Relays.Count == 1 && Back.Handle.Route.Relays.Count == 1;

    public static async Task<Pair> MeetAsync(
        Stage stage, SimulatedHost near, SimulatedHost far, Actor relay = null, WireOptions options = null)
    {
        relay ??= stage.StartRelay();
        return await MeetAsync(stage, await stage.JoinAsync(near, relay, options), await stage.JoinAsync(far, relay, options));
    }

    public static async Task<Pair> MeetAsync(Stage stage, Actor alice, Actor bob, string ticket = null)
    {
        var pair = new Pair(stage, alice, bob);
        pair.Forth = new Flow(stage, await alice.Node.ConnectAsync(ticket ?? bob.Node.Ticket));
        pair.Back = new Flow(stage, await bob.Node.ConnectAsync(alice.Node.Id));
        return pair;
    }

    public static async Task<Pair> MeetDirectlyAsync(
        Stage stage, SimulatedHost near, SimulatedHost far, Actor relay = null, WireOptions options = null)
    {
        Pair pair = await MeetAsync(stage, near, far, relay, options);
        await pair.ShouldGoDirectAsync();
        await pair.TalkAsync(seconds: 1);
        return pair;
    }

    public Task TalkAsync(double seconds) => Task.WhenAll(Forth.TrickleAsync(seconds), Back.TrickleAsync(seconds));

    public Task ShouldGoDirectAsync(double withinSeconds = 3) => _stage.UntilAsync(() => IsDirect, withinSeconds);

    /// <summary>Messages of every size each way, a request, and a stream that is echoed.</summary>
    public async Task ShouldCarryEverythingAsync()
    {
        await Task.WhenAll(Forth.SendMixedAsync(), Back.SendMixedAsync());
        byte[] bytes = new byte[40_000];
        _stage.Simulation.Random.NextBytes(bytes);

        using ServiceRegistration echo = Bob.Node.Serve("echo", (request, token) => request.ReplyAsync(request.Payload, token));
        Assert.Equal(bytes, (await Forth.Handle.Service("echo").RequestAsync(bytes)).ToArray());

        await using WireListener listener = Alice.Node.Listen("file");
        await using WireStream sent = await Back.Handle.OpenStreamAsync("file");
        Task writing = sent.WriteAsync(bytes, completeWrites: true).AsTask();
        await using WireStream received = await listener.AcceptAsync();
        byte[] copy = new byte[bytes.Length];
        await received.ReadExactlyAsync(copy);
        await writing;
        Assert.Equal(bytes, copy);
        await ShouldHaveLostNothingAsync();
    }

    public async Task ShouldHaveLostNothingAsync()
    {
        await Forth.ShouldArriveAsync();
        await Back.ShouldArriveAsync();
    }

    private static List<RouteChangedEventArgs> Watch(Actor actor, Actor peer)
    {
        List<RouteChangedEventArgs> routes = [];
        actor.Node.RouteChanged += (_, change) =>
        {
            if (change.Handle.Id == peer.Node.Id)
            {
                routes.Add(change);
            }
        };
        return routes;
    }
}
