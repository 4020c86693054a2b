using Wire.Associations;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Protocol;
using Wire.Queues;

namespace Wire.Peers;

/// <summary>A node's way to itself: the same streams and credit as with any peer, joined by a buffer instead of a network.</summary>
internal sealed class Loopback(LocalNode node, Peer self)
{
    private const int MaxPacketsPerTurn = 8;

    private readonly IncomingStreams _incoming = new(node, self);

    public OutgoingStreams Outgoing { get; } = new(self, node.Settings.MaxMessageSize);

    public long Run(long now)
    {
        Segment buffer = node.Selector.Buffers.Rent(BufferPool.LargeSize, 0);
        try
        {
            Outgoing.Refresh();
            for (int count = 0; count < MaxPacketsPerTurn; count++)
            {
                _incoming.UpdateCredit(roundTrip: 0, now);
                var writer = new FrameWriter(buffer.Bytes);
                _incoming.WriteStatus(ref writer);
                Read(buffer.Bytes.AsSpan(0, writer.Length));

                writer = new FrameWriter(buffer.Bytes);
                if (!(Outgoing.WriteUnreliable(ref writer, yieldToStreams: Outgoing.HasSendable) | Outgoing.TryWrite(ref writer, Carrier.Local, out _)))
                {
                    return Time.Never;
                }

                Read(buffer.Bytes.AsSpan(0, writer.Length));
            }

            return now;
        }
        finally
        {
            node.Selector.Buffers.Return(buffer);
        }
    }

    public void Release() => _incoming.Close();

    private void Read(Span<byte> frames)
    {
        for (var reader = new FrameReader(frames); reader.TryReadFrame(out FrameType type, out FrameReader frame);)
        {
            switch (type)
            {
                case FrameType.Status:
                    Outgoing.OnStatus(ref frame, Carrier.Local);
                    break;
                case FrameType.Data:
                    _incoming.OnData(ref frame, Carrier.Local);
                    break;
                default:
                    self.Delivery.DeliverUnreliable(frame.Rest);
                    break;
            }
        }
    }
}
