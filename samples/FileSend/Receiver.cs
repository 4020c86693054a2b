using System.Security.Cryptography;
using Wire;

namespace FileSend;

internal static class Receiver
{
    public static async Task RunAsync(string listen, string folder, CancellationToken cancellationToken)
    {
        var options = new WireOptions
        {
            Listen = listen,
            MaxMessageSize = Protocol.ChunkSize,

            // One lane gets only a part of this, and on a lossy link it needs several round trips of data.
            ReceiveBudget = 64 * 1024 * 1024,
        };
        await using var node = WireNode.Start(options);
        folder = Directory.CreateDirectory(folder).FullName;
        Console.WriteLine($"Listening at {node.Address}");

        (WireMessage request, Offer offer) = await NextOfferAsync(node, cancellationToken);
        using var file = new IncomingFile(folder, offer.Name);
        Console.WriteLine($"Receiving {file.Name} ({offer.Length:N0} bytes) from {request.From}");
        await request.ReplyAsync(true, Protocol.Acceptances, cancellationToken);
        await node.WhileAliveAsync(
            request.From, token => ReceiveBytesAsync(node, request.From, file, offer.Length, token), cancellationToken);
    }

    private static async Task<(WireMessage, Offer)> NextOfferAsync(WireNode node, CancellationToken cancellationToken)
    {
        while (true)
        {
            WireMessage message = await node.ReceiveAsync(cancellationToken);
            try
            {
                if (message.IsRequest && message.Read(Protocol.Offers) is { Length: >= 0 } offer)
                {
                    return (message, offer);
                }
            }
            catch (WireException exception)
            {
                Console.Error.WriteLine($"Ignored: {exception.Message}");
            }
        }
    }

    private static async Task ReceiveBytesAsync(
        WireNode node, WireNodeHandle sender, IncomingFile file, long length, CancellationToken cancellationToken)
    {
        using var hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
        long received = 0;
        WireMessage message;
        using (var progress = new ProgressBar(length))
        {
            while ((message = await NextFromAsync(node, sender, cancellationToken)) is { IsRequest: false })
            {
                received += message.Payload.Length;
                file.Write(received <= length ? message.Payload.Span : throw new IOException($"{sender} sent more than it offered."));
                hash.AppendData(message.Payload.Span);
                progress.Show(received);
            }
        }

        byte[] digest = hash.GetHashAndReset();
        if (received < length)
        {
            throw new IOException($"{sender} sent less than it offered.");
        }

        string? path = message.Payload.Span.SequenceEqual(digest) ? file.Keep() : null;
        await message.ReplyAsync(digest, CancellationToken.None);
        string saved = path ?? throw new IOException("The sender's SHA-256 differs, so nothing was kept.");
        Console.WriteLine($"Saved {saved}\nSHA-256 {Convert.ToHexStringLower(digest)}");
    }

    private static async ValueTask<WireMessage> NextFromAsync(WireNode node, WireNodeHandle sender, CancellationToken cancellationToken)
    {
        WireMessage message;
        while ((message = await node.ReceiveAsync(cancellationToken)).From != sender)
        {
            if (message.IsRequest)
            {
                await message.ReplyAsync(false, Protocol.Acceptances, cancellationToken);
            }
        }

        return message;
    }
}
