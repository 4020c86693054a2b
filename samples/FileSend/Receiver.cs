using System.Security.Cryptography;
using Wire;

namespace FileSend;

internal static class Receiver
{
    public static async Task RunAsync(WireOptions options, string folder, CancellationToken cancellationToken)
    {
        // One stream gets only a part of the budget, and on a lossy link it needs several round trips of data.
        await using var node = WireNode.Start(options with { ReceiveBudget = 64 << 20, MaxMessageSize = 4096 });
        var routes = new RouteReport(node);
        using WireListener listener = node.Listen(Protocol.Service);
        _ = TurnAwayRelease1Async(node);
        folder = Directory.CreateDirectory(folder).FullName;
        Console.WriteLine($"Listening at {node.Address}");
        if (options.Seeds.Count > 0)
        {
            // A ticket names only the relays that are connected.
            await node.JoinAsync(cancellationToken);
            Console.WriteLine($"Ticket {node.Ticket}");
        }

        for (bool isTaken = false; !isTaken;)
        {
            await using WireStream stream = await listener.AcceptAsync(cancellationToken);
            try
            {
                (string name, long length) = await Protocol.ReadOfferAsync(stream, cancellationToken);
                isTaken = true;

                // Later senders find no listener, and so know that this receiver is busy.
                listener.Dispose();
                using var file = new IncomingFile(folder, name);
                Console.WriteLine($"Receiving {file.Name} ({length:N0} bytes) from {stream.Peer}");
                routes.Follow(stream.Peer);
                await ReceiveAsync(stream, file, length, cancellationToken);
            }
            catch (IOException exception) when (!isTaken)
            {
                Console.Error.WriteLine($"Ignored: {stream.Peer} made no offer. {exception.Message}");
            }
            catch (IOException cut) when (cut.InnerException is WireException)
            {
                throw new IOException($"{stream.Peer} went away before the transfer was complete.");
            }
        }
    }

    private static async Task ReceiveAsync(WireStream stream, IncomingFile file, long length, CancellationToken cancellationToken)
    {
        await stream.WriteAsync(new byte[1], cancellationToken);
        byte[] digest = await Protocol.CopyAsync(stream, file.Content, length, cancellationToken);
        var rest = new byte[SHA256.HashSizeInBytes + 1];
        int count = await stream.ReadAtLeastAsync(rest, rest.Length, throwOnEndOfStream: false, cancellationToken);
        if (count != digest.Length)
        {
            throw new IOException($"{stream.Peer} sent {(count < digest.Length ? "less" : "more")} than it offered.");
        }

        string? path = rest.AsSpan(0, count).SequenceEqual(digest) ? file.Keep() : null;
        try
        {
            await stream.WriteAsync(digest, CancellationToken.None);
        }
        catch (IOException)
        {
            // The file is whole, whether or not its sender has stayed to hear it.
        }

        string saved = path ?? throw new IOException("The sender's SHA-256 differs, so nothing was kept.");
        Console.WriteLine($"Saved {saved}\nSHA-256 {Convert.ToHexStringLower(digest)}");
    }

    /// <summary>That release offers its file in a request, and would wait ten minutes for a reply.</summary>
    private static async Task TurnAwayRelease1Async(WireNode node)
    {
        await foreach (WireMessage message in node.ReceiveAllAsync())
        {
            Console.Error.WriteLine($"Ignored: {message.From} runs an earlier FileSend. Upgrade it.");
            await (message.IsRequest ? message.ReplyAsync(ReadOnlyMemory<byte>.Empty) : default);
        }
    }
}
