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

    // Credit bounds them.
    private readonly List<Chunk> _turnedAway = [];

    public OutgoingStreams Outgoing => outgoing;

    public long Run(long now)
    {
        Segment buffer = buffers.Rent(BufferPool.LargeSize, 0);
        try
        {
            outgoing.Refresh();
            for (int count = 0; count < MaxPacketsPerTurn; count++)
            {
                long deadline = incoming.Run(roundTrip: 0, now);
                if (incoming.TakeResendRequest())
                {
                    ResendTurnedAway();
                }

                var writer = new FrameWriter(buffer.Bytes);
                incoming.WriteStatus(ref writer);
                Read(buffer.Bytes.AsSpan(0, writer.Length), now);

                writer = new FrameWriter(buffer.Bytes);
                outgoing.WriteUnreliable(ref writer, yieldToStreams: outgoing.HasSendable);
                outgoing.TryWrite(ref writer, Carrier.Local, Traffic.All, out _);
                if (writer.Length == 0)
                {
                    return deadline;
                }

                Read(buffer.Bytes.AsSpan(0, writer.Length), now);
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

    private void OnData(ref FrameReader frame, long now)
    {
        FrameReader header = frame;
        if (!incoming.OnData(ref frame, Carrier.Local, roundTrip: 0, now))
        {
            _turnedAway.Add(new Chunk(header.ReadStream(), header.ReadNumber(), frame.Rest.Length));
        }
    }

    private void ResendTurnedAway()
    {
        _turnedAway.ForEach(chunk => outgoing.MarkLost(chunk));
        _turnedAway.Clear();
    }

    private void Read(Span<byte> frames, long now)
    {
        for (var reader = new FrameReader(frames); reader.TryReadFrame(out FrameType type, out FrameReader frame);)
        {
            switch (type)
            {
                case FrameType.Status:
                    outgoing.OnStatus(ref frame, Carrier.Local);
                    break;
                case FrameType.Data:
                    OnData(ref frame, now);
                    break;
                default:
                    incoming.OnUnreliable(frame.Rest);
                    break;
            }
        }
    }
}
