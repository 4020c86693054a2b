using System.Buffers;
using System.Security.Cryptography;
using System.Text;
using System.Text.Json.Serialization;

namespace Wire.Release1.Api;

/// <summary>The package Wire.Transport, on real sockets.</summary>
internal static class CoreApi
{
    private static readonly IWireSerializer<string> Text = new TextSerializer();

    public static async Task UseAsync()
    {
        await using var selector = new SelectorManager(maxOpenSockets: 8);
        await using WireNode alice = WireNode.Start(EveryOption(selector));
        await using WireNode bob = WireNode.Start(new WireOptions { Selector = selector, MaxMessageSize = 500_000 });
        WireNodeHandle toBob = await alice.ConnectAsync(bob.Address.EndPoint.ToString());
        Check.That(toBob == alice.GetHandle(bob.Address) && toBob == alice.GetPeers().Single());
        Check.Equal(bob.Address, toBob.Address);

        await SendAsync(alice, bob, toBob);
        await RequestAsync(bob, toBob);
        await SwitchCarrierAsync(alice, toBob);
        await ReceiveInlineAsync();
        await FailAsync(alice, bob, toBob);
    }

    private static WireOptions EveryOption(SelectorManager selector) => new()
    {
        Listen = "127.0.0.1:0",
        Advertise = "127.0.0.1:0",
        Key = NodeKey.Generate(),
        Admit = address => address.Id != default,
        AllowRelay = true,
        Selector = selector,
        LoggerFactory = Microsoft.Extensions.Logging.Abstractions.NullLoggerFactory.Instance,
        MaxOpenSockets = 4,
        MaxUdpMessageSize = 32 << 10,
        MaxMessageSize = 1 << 20,
        MaxQueuedBytes = 1 << 20,
        MaxPeers = 10,
        ReceiveBudget = 16 << 20,
        DatagramBufferSize = 1 << 20,
        SocketBufferSize = 1 << 20,
        DeadAfter = TimeSpan.FromSeconds(20),
        PingThrottle = TimeSpan.Zero,
        RequestTimeout = TimeSpan.FromSeconds(40),
        IdleTimeout = TimeSpan.FromMinutes(2),
        SocketIdleTimeout = TimeSpan.FromMinutes(1),
        Linger = TimeSpan.FromSeconds(1),
    };

    private static async Task SendAsync(WireNode alice, WireNode bob, WireNodeHandle toBob)
    {
        await toBob.SendAsync("one"u8.ToArray());
        Check.That(toBob.TrySend("two"u8) && toBob.TrySend("three", Text));
        await toBob.FlushAsync();
        Check.Equal(0, toBob.QueuedBytes);
        foreach (string expected in (string[])["one", "two", "three"])
        {
            Check.Equal(expected, (await bob.ReceiveAsync()).Read(Text));
        }

        IWireSerializer<Rumour> json = WireSerializer.Json(RumourJson.Default.Rumour);
        var rumour = new Rumour(alice.Address, bob.Id, 7);
        await toBob.Lane(7).SendAsync(rumour, json);
        WireMessage typed = await bob.ReceiveAsync();
        Check.Equal((rumour, 7, alice.Id), (typed.Read(json), typed.Lane, typed.From.Id));

        Check.That(toBob.TrySendUnreliable(new byte[toBob.MaxUnreliableSize]));
        Check.That(await bob.ReceiveAsync() is { IsUnreliable: true, Payload.Length: >= 1_024 });

        await bob.Self.SendAsync("self", Text);
        Check.That((await bob.ReceiveAsync()).From == bob.Self && !bob.TryReceive(out _));
    }

    private static async Task RequestAsync(WireNode bob, WireNodeHandle toBob)
    {
        Task<string> reply = toBob.Lane(1).RequestAsync("ping", Text, Text).AsTask();
        WireMessage request = await bob.ReceiveAllAsync().FirstAsync();
        Check.That(request.IsRequest);
        await request.ReplyAsync(request.Read(Text) + " pong", Text);
        Check.Equal("ping pong", await reply);
    }

    private static async Task SwitchCarrierAsync(WireNode alice, WireNodeHandle toBob)
    {
        var switched = new TaskCompletionSource<StateChangedEventArgs>();
        alice.StateChanged += (_, change) => switched.TrySetResult(change);
        toBob.KeepAlive = true;
        await toBob.PingAsync();
        Check.That(toBob is { Liveness: Liveness.Alive, Proximity: not null, Route.Relays: [] });

        await toBob.OpenSocketAsync();
        Check.That(await switched.Task is { Previous: WireState.UsingUdp, Current: WireState.UsingTcp });
        Check.Equal(1, alice.OpenSockets);
        await toBob.DisconnectAsync();
        Check.Equal(WireState.UsingUdp, toBob.State);
        PeerStatistics statistics = toBob.GetStatistics();
        Check.That(statistics is { Udp.MessagesSent: > 0, PacketsSent: > 0, DatagramSize: > 0, RoundTrip: not null });
    }

    private static async Task ReceiveInlineAsync()
    {
        var secured = new WireOptions { NetworkSecret = Convert.ToBase64String(RandomNumberGenerator.GetBytes(32)) };
        NodeId chosen = NodeId.Parse(new string('7', 2 * NodeId.Size));
        using WireNode client = WireNode.Start(secured);
        using WireNode server = WireNode.Start(secured with
        {
            Id = chosen,
            InlineReceiver = message => message.TryReply(message.Read(Text).ToUpperInvariant(), Text),
        });

        WireNodeHandle toServer = await client.ConnectAsync(server.Address.ToString());
        Check.Equal(chosen, toServer.Id);
        Check.That((await toServer.RequestAsync("loud"u8.ToArray())).Span.SequenceEqual("LOUD"u8));
        await Check.ThrowsAsync<InvalidOperationException>(() => server.ReceiveAsync().AsTask());
    }

    private static async Task FailAsync(WireNode alice, WireNode bob, WireNodeHandle toBob)
    {
        var handedBack = new TaskCompletionSource<UndeliveredEventArgs>();
        var changed = new TaskCompletionSource<LivenessChangedEventArgs>();
        alice.Undelivered += (_, message) => handedBack.TrySetResult(message);
        alice.LivenessChanged += (_, change) => _ = change.Current == Liveness.Dead && changed.TrySetResult(change);

        await Check.ThrowsAsync<ArgumentException>(() => toBob.SendAsync(new byte[2 << 20]).AsTask());
        await toBob.Lane(2).SendAsync(new byte[600_000]);
        Check.That(await handedBack.Task is
        { Lane: 2, Payload.Length: 600_000, MayHaveArrived: false, Error.Error: WireError.MessageTooLarge });
        Check.Equal(WireError.MessageTooLarge, (await Check.ThrowsAsync<WireException>(() => toBob.FlushAsync())).Error);

        await bob.DisposeAsync();
        Check.Equal(WireError.PeerLeft, (await changed.Task).Error.Error);
        Check.Equal(WireError.Stopped, (await Check.ThrowsAsync<WireException>(() => bob.ReceiveAsync().AsTask())).Error);

        alice.Dispose();
        await Check.ThrowsAsync<ObjectDisposedException>(() => toBob.SendAsync("late", Text).AsTask());
    }

    /// <summary>An implementation of Wire's interface, which a new abstract member would break.</summary>
    private sealed class TextSerializer : IWireSerializer<string>
    {
        public void Serialize(IBufferWriter<byte> writer, string value) => Encoding.UTF8.GetBytes(value, writer);

        public string Deserialize(ReadOnlySpan<byte> payload) => Encoding.UTF8.GetString(payload);
    }
}

internal sealed record Rumour(NodeAddress About, NodeId For, int Heartbeat);

[JsonSerializable(typeof(Rumour))]
internal sealed partial class RumourJson : JsonSerializerContext;
