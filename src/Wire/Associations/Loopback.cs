using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;
using Wire.Streams.Channels;

namespace Wire.Associations;

/// <summary>
/// A node's association with itself: the usual streams and credit, joined by a buffer in place of a network.
/// </summary>
internal sealed class Loopback(
    BufferPool buffers, OutgoingStreams outgoing, IncomingStreams incoming, Func<ChannelSet> createChannels)
{
    private const int MaxPacketsPerTurn = 8;

    // Credit bounds them.
    private readonly List<Chunk> _turnedAway = [];

    public OutgoingStreams Outgoing => outgoing;

    /// <summary>Null until the first stream or service. Both ends of each channel are in it.</summary>
    public ChannelSet? Channels { get; private set; }

    public long Run(long now)
    {
        Segment buffer = buffers.Rent(BufferPool.LargeSize, 0);
        try
        {
            outgoing.Refresh();
            if (Channels is null && outgoing.WantsChannels)
            {
                Channels = createChannels();
                outgoing.Channels = Channels.Rotation;
            }

            for (int count = 0; count < MaxPacketsPerTurn; count++)
            {
                long deadline = Math.Min(incoming.Run(roundTrip: 0, now), RunChannels(buffer.Bytes, now));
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

    private long RunChannels(Span<byte> buffer, long now)
    {
        if (Channels is not { } channels)
        {
            return Time.Never;
        }

        // The first packet has the updates, and the second confirms them.
        for (int packets = 0; packets < 2; packets++)
        {
            var writer = new FrameWriter(buffer);
            channels.WriteWithAck(ref writer, Carrier.Local);
            Read(buffer[..writer.Length], now);
        }

        long deadline = channels.Run(roundTrip: 0, RoundTrip.MaxAckDelay, now);
        channels.AdoptStreams();
        return Math.Min(deadline, channels.AfterSending(RoundTrip.MaxAckDelay, now));
    }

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
                case FrameType.Data when !ChannelId.Leads(frame):
                    OnData(ref frame, now);
                    break;
                case FrameType.Unreliable:
                    incoming.OnUnreliable(frame.Rest);
                    break;
                default:
                    Channels!.OnFrame(type, ref frame, Carrier.Local);
                    break;
            }
        }
    }
}
