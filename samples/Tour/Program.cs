using System.Security.Cryptography;
using System.Text;
using System.Threading.Channels;
using Wire;

using var deadline = new CancellationTokenSource(TimeSpan.FromSeconds(60));
await using var alice = WireNode.Start(new WireOptions { MaxOpenSockets = 1 });
await using var bob = WireNode.Start();
await using var carol = WireNode.Start();

Dictionary<NodeId, string> names = new() { [alice.Id] = "alice", [bob.Id] = "bob", [carol.Id] = "carol" };
var changes = Channel.CreateUnbounded<(WireNode Node, NodeId Peer, WireState State)>();
foreach (WireNode node in (WireNode[])[alice, bob, carol])
{
    Console.WriteLine($"{names[node.Id],-5} is {node.Address}");
    node.StateChanged += (_, change) =>
    {
        Console.WriteLine($"   {names[node.Id],-5} to {names[change.Handle.Id],-5}  {change.Previous} -> {change.Current}");
        changes.Writer.TryWrite((node, change.Handle.Id, change.Current));
    };
}

WireNodeHandle toBob = alice.GetHandle(bob.Address);
try
{
    Console.WriteLine("\n1. Small messages go by UDP.");
    await SendAndCheckAsync(bob, 5, 32, 1_000);
    Console.WriteLine($"   a ping takes {(await toBob.PingAsync(deadline.Token)).TotalMilliseconds:0.00} ms");

    Console.WriteLine("\n2. A large one opens a socket, and the order holds across the switch.");
    await SendAndCheckAsync(bob, 32, 8_000_000, 32);
    await ExpectAsync((alice, bob.Id, WireState.UsingTcp), (bob, alice.Id, WireState.UsingTcp));

    Console.WriteLine("\n3. Alice may hold one socket, so opening one to carol evicts bob's.");
    await alice.GetHandle(carol.Address).OpenSocketAsync(deadline.Token);
    await ExpectAsync(
        (alice, bob.Id, WireState.UsingUdpWaitingForTcpDisconnect),
        (bob, alice.Id, WireState.UsingUdpWaitingToDisconnect),
        (bob, alice.Id, WireState.UsingUdp),
        (alice, bob.Id, WireState.UsingUdp),
        (alice, carol.Id, WireState.UsingTcp),
        (carol, alice.Id, WireState.UsingTcp));
    Check(alice.OpenSockets == 1, $"alice holds {alice.OpenSockets} sockets");
    await SendAndCheckAsync(carol, 8_000_000);

    Console.WriteLine("\n4. The handle to bob works as before, on UDP again.");
    await SendAndCheckAsync(bob, 5, 32, 1_000);

    Console.WriteLine("\n5. Bob serves requests under a name, and alice calls that service.");
    await CallServiceAsync();

    Console.WriteLine("\n6. Alice writes to a stream, and bob copies it back as it comes.");
    await EchoStreamAsync();

    Console.WriteLine("\n7. Alice leaves, and tells the others.");
    await alice.DisposeAsync();
    Console.WriteLine("\nEvery message arrived whole and in order.");
    return 0;
}
catch (Exception exception) when (exception is WireException or IOException or InvalidDataException or OperationCanceledException)
{
    string reason = deadline.IsCancellationRequested ? "a message or a state change never came." : exception.Message;
    Console.Error.WriteLine($"The tour failed: {reason}");
    return 1;
}

async Task SendAndCheckAsync(WireNode receiver, params int[] sizes)
{
    byte[][] payloads = [.. sizes.Select(RandomNumberGenerator.GetBytes)];

    // A full queue makes the sender wait for the reader, so the two run side by side.
    await Task.WhenAll(SendAsync(), ReceiveAsync());

    async Task SendAsync()
    {
        WireNodeHandle handle = alice.GetHandle(receiver.Address);
        foreach (byte[] payload in payloads)
        {
            await handle.SendAsync(payload, deadline.Token);
        }

        await handle.FlushAsync(deadline.Token);
    }

    async Task ReceiveAsync()
    {
        foreach (byte[] payload in payloads)
        {
            WireMessage message = await receiver.ReceiveAsync(deadline.Token);
            Check(message.Payload.Span.SequenceEqual(payload), "a message arrived damaged or out of order");
            Console.WriteLine($"   {names[receiver.Id]} got {message.Payload.Length:N0} bytes from {names[message.From.Id]}");
        }
    }
}

async Task CallServiceAsync()
{
    await using ServiceRegistration greeter = bob.Serve("greet", async (request, cancellationToken) =>
    {
        string name = Encoding.UTF8.GetString(request.Payload.Span);
        await request.ReplyAsync(Encoding.UTF8.GetBytes($"Hello, {name}"), cancellationToken);
    });

    ReadOnlyMemory<byte> reply = await toBob.Service("greet").RequestAsync("alice"u8.ToArray(), deadline.Token);
    Check(reply.Span.SequenceEqual("Hello, alice"u8), "the service gave the wrong reply");
    Console.WriteLine($"   bob replied \"{Encoding.UTF8.GetString(reply.Span)}\"");
}

async Task EchoStreamAsync()
{
    byte[] sent = RandomNumberGenerator.GetBytes(1_000_000);
    using var echoed = new MemoryStream();
    await using WireListener listener = bob.Listen("echo");
    await using WireStream stream = await toBob.OpenStreamAsync("echo", deadline.Token);

    // A writer waits for its reader here too. Completing the writes lets bob's copy reach its end.
    await Task.WhenAll(
        stream.WriteAsync(sent, completeWrites: true, deadline.Token).AsTask(),
        EchoAsync(),
        stream.CopyToAsync(echoed, deadline.Token));
    Check(echoed.ToArray().SequenceEqual(sent), "the stream came back damaged");
    Console.WriteLine($"   alice read {echoed.Length:N0} bytes back");

    async Task EchoAsync()
    {
        await using WireStream accepted = await listener.AcceptAsync(deadline.Token);
        await accepted.CopyToAsync(accepted, deadline.Token);
        accepted.CompleteWrites();
    }
}

async Task ExpectAsync(params HashSet<(WireNode, NodeId, WireState)> awaited)
{
    while (awaited.Count > 0)
    {
        awaited.Remove(await changes.Reader.ReadAsync(deadline.Token));
    }
}

static void Check(bool condition, string fault)
{
    if (!condition)
    {
        throw new InvalidDataException($"{fault}.");
    }
}
