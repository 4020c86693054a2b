using System.Buffers.Binary;

namespace Wire.Benchmarks.RealLinks;

/// <summary>Length-prefixed messages on a stream, each in one write.</summary>
internal sealed class FrameStream(Stream stream)
{
    private readonly byte[] _prefix = new byte[sizeof(int)];
    private byte[] _outgoing = [];
    private byte[] _incoming = [];

    public ValueTask WriteAsync(ReadOnlyMemory<byte> payload, CancellationToken cancellationToken)
    {
        Array.Resize(ref _outgoing, sizeof(int) + payload.Length);
        BinaryPrimitives.WriteInt32BigEndian(_outgoing, payload.Length);
        payload.CopyTo(_outgoing.AsMemory(sizeof(int)));
        return stream.WriteAsync(_outgoing, cancellationToken);
    }

    /// <summary>The next message, which is valid until the next call.</summary>
    public async ValueTask<ReadOnlyMemory<byte>> ReadAsync()
    {
        await stream.ReadExactlyAsync(_prefix);
        Array.Resize(ref _incoming, BinaryPrimitives.ReadInt32BigEndian(_prefix));
        await stream.ReadExactlyAsync(_incoming);
        return _incoming;
    }
}
