using System.Security.Cryptography;
using Wire;

namespace FileSend;

internal static class Sender
{
    public static async Task RunAsync(string address, string path, CancellationToken cancellationToken)
    {
        await using FileStream file = Directory.Exists(path)
            ? throw new IOException($"'{path}' is a folder. Send one file.")
            : File.OpenRead(path);
        long length = file.CanSeek ? file.Length : throw new IOException($"'{path}' has no length. Send a regular file.");
        var offer = new Offer(Path.GetFileName(path), length);

        // The last reply waits for the receiver's disk.
        string listen = address.Contains('[') ? "[::]:0" : "0.0.0.0:0";
        var options = new WireOptions { Listen = listen, RequestTimeout = TimeSpan.FromMinutes(10) };
        await using var node = WireNode.Start(options);
        WireNodeHandle receiver = await node.ConnectAsync(address, cancellationToken);
        if (!await receiver.RequestAsync(offer, Protocol.Offers, Protocol.Acceptances, cancellationToken))
        {
            throw new IOException($"{receiver} is busy with another file.");
        }

        byte[] sent = [];
        await node.WhileAliveAsync(
            receiver,
            async token => sent = await SendBytesAsync(file, offer.Length, receiver, token),
            cancellationToken);
        ReadOnlyMemory<byte> received = await receiver.RequestAsync(sent, cancellationToken);
        if (!received.Span.SequenceEqual(sent))
        {
            throw new IOException("The receiver's SHA-256 differs, so it has kept nothing.");
        }

        Console.WriteLine($"Sent {path} ({offer.Length:N0} bytes)\nSHA-256 {Convert.ToHexStringLower(sent)}");
    }

    private static async Task<byte[]> SendBytesAsync(
        FileStream file, long length, WireNodeHandle receiver, CancellationToken cancellationToken)
    {
        using var hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
        using var progress = new ProgressBar(length);
        var chunk = new byte[Protocol.ChunkSize];
        int count;
        while ((count = await file.ReadAsync(chunk, cancellationToken)) > 0 && file.Position <= length)
        {
            hash.AppendData(chunk, 0, count);

            // This waits while the queue is full, which is all that keeps memory flat.
            await receiver.SendAsync(chunk.AsMemory(0, count), cancellationToken);
            progress.Show(file.Position);
        }

        return file.Position == length
            ? hash.GetHashAndReset()
            : throw new IOException($"'{file.Name}' changed its length while it was being sent.");
    }
}
