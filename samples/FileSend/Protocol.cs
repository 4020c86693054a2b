using System.Buffers.Binary;
using System.Security.Cryptography;
using System.Text;

namespace FileSend;

/// <summary>
/// A transfer is one stream. The sender writes an offer, and the receiver accepts it with one byte. Then come the
/// file's bytes and their SHA-256, and the receiver answers with the SHA-256 of what it got.
/// </summary>
internal static class Protocol
{
    public const string Service = "filesend";

    /// <summary>An offer is the file's length in eight bytes, its name's length in two, and the name.</summary>
    public static byte[] Offer(string name, long length)
    {
        byte[] offer = [.. new byte[10], .. Encoding.UTF8.GetBytes(name)];
        BinaryPrimitives.WriteInt64BigEndian(offer, length);
        BinaryPrimitives.WriteUInt16BigEndian(offer.AsSpan(8), (ushort)(offer.Length - 10));
        return offer;
    }

    public static async Task<(string Name, long Length)> ReadOfferAsync(Stream stream, CancellationToken cancellationToken)
    {
        byte[] head = await stream.ReadBytesAsync(10, cancellationToken);
        byte[] name = await stream.ReadBytesAsync(BinaryPrimitives.ReadUInt16BigEndian(head.AsSpan(8)), cancellationToken);
        long length = BinaryPrimitives.ReadInt64BigEndian(head);
        return length >= 0 ? (Encoding.UTF8.GetString(name), length) : throw new IOException("An offer has a negative length.");
    }

    public static async Task<byte[]> ReadBytesAsync(this Stream stream, int count, CancellationToken cancellationToken)
    {
        var bytes = new byte[count];
        await stream.ReadExactlyAsync(bytes, cancellationToken);
        return bytes;
    }

    /// <summary>Copies up to <paramref name="length"/> bytes, and returns their SHA-256.</summary>
    public static async Task<byte[]> CopyAsync(Stream from, Stream to, long length, CancellationToken cancellationToken)
    {
        using var hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
        using var progress = new ProgressBar(length);
        var buffer = new byte[256 * 1024];
        for (long done = 0; done < length; progress.Show(done))
        {
            Memory<byte> chunk = buffer.AsMemory(0, (int)Math.Min(buffer.Length, length - done));
            if ((chunk = chunk[..await from.ReadAsync(chunk, cancellationToken)]).IsEmpty)
            {
                break;
            }

            hash.AppendData(chunk.Span);

            // A stream's write waits while the peer is behind, which is all that keeps memory flat.
            await to.WriteAsync(chunk, cancellationToken);
            done += chunk.Length;
        }

        return hash.GetHashAndReset();
    }
}
