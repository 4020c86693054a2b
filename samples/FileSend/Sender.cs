using Wire;

namespace FileSend;

internal static class Sender
{
    public static async Task RunAsync(WireOptions options, string address, string path, CancellationToken cancellationToken)
    {
        await using FileStream file = Directory.Exists(path)
            ? throw new IOException($"'{path}' is a folder. Send one file.")
            : File.OpenRead(path);
        long length = file.CanSeek ? file.Length : throw new IOException($"'{path}' has no length. Send a regular file.");

        await using var node = WireNode.Start(options);
        var routes = new RouteReport(node);
        if (options.Key is not null)
        {
            Console.WriteLine($"Sending as {node.Id}");
        }

        if (options.Seeds.Count > 0)
        {
            await node.JoinAsync(cancellationToken);
        }

        WireNodeHandle receiver = await node.ConnectAsync(address, cancellationToken);
        routes.Follow(receiver);
        await using WireStream stream = await receiver.OpenStreamAsync(Protocol.Service, cancellationToken);
        try
        {
            await stream.WriteAsync(Protocol.Offer(Path.GetFileName(path), length), cancellationToken);
            await stream.ReadBytesAsync(1, cancellationToken);
            byte[] sent = await Protocol.CopyAsync(file, stream, length, cancellationToken);
            if (file.Position < length || file.ReadByte() >= 0)
            {
                throw new IOException($"'{file.Name}' changed its length while it was being sent.");
            }

            await stream.WriteAsync(sent, completeWrites: true, cancellationToken);
            byte[] received = await stream.ReadBytesAsync(sent.Length, cancellationToken);
            if (!received.SequenceEqual(sent))
            {
                throw new IOException("The receiver's SHA-256 differs, so it has kept nothing.");
            }

            Console.WriteLine($"Sent {path} ({length:N0} bytes)\nSHA-256 {Convert.ToHexStringLower(sent)}");
        }
        catch (IOException cut) when (cut is EndOfStreamException or { InnerException: WireException })
        {
            bool isBusy = cut.InnerException is WireException { Error: WireError.NoService };
            throw new IOException($"{receiver} {(isBusy ? "is busy with another file" : "went away before the transfer was complete")}.");
        }
        finally
        {
            // Disposal alone would end the stream in order, as though all had been sent.
            stream.Abort(WireAbortDirection.Both, errorCode: 0);
        }
    }
}
