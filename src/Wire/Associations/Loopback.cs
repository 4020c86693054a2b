using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;

namespace Wire.Associations;

/// <summary>
/// A node's association with itself: the usual streams and credit, joined by a buffer in place of a network.
/// </summary>
internal sealed class Loopback(BufferPool buffers, OutgoingStreams outgoing, IncomingStreams incoming)
{
    private const int MaxPacketsPerTurn = 8;

    public OutgoingStreams Outgoing => outgoing;

    public long Run(long now)
    {
        Segment buffer = buffers.Rent(BufferPool.LargeSize, 0);
        try
        {
            outgoing.Refresh();
            for (int count = 0; count < MaxPacketsPerTurn; count++)
            {
                incoming.UpdateCredit(roundTrip: 0, now);
                var writer = new FrameWriter(buffer.Bytes);
                incoming.WriteStatus(ref writer);
                Read(buffer.Bytes.AsSpan(0, writer.Length));

                writer = new FrameWriter(buffer.Bytes);
                outgoing.WriteUnreliable(ref writer, yieldToStreams: outgoing.HasSendable);
                outgoing.TryWrite(ref writer, Carrier.Local, out _);
                if (writer.Length == 0)
                {
                    return Time.Never;
                }

                Read(buffer.Bytes.AsSpan(0, writer.Length));
            }

            return now;
        }
        finally
        {
            buffers.Return(buffer);
        }
    }

    /// <inheritdoc cref="Association.Release"/>
    public Action? Release() => incoming.Close();

    private void Read(Span<byte> frames)
    {
        for (var reader = new FrameReader(frames); reader.TryReadFrame(out FrameType type, out FrameReader frame);)
        {
            switch (type)
            {
                case FrameType.Status:
                    outgoing.OnStatus(ref frame, Carrier.Local);
                    break;
                case FrameType.Data:
                    incoming.OnData(ref frame, Carrier.Local);
                    break;
                default:
                    incoming.OnUnreliable(frame.Rest);
                    break;
            }
        }
    }
}
