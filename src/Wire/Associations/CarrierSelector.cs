using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Sockets;
using Wire.Streams;

namespace Wire.Associations;

/// <summary>
/// Decides which carrier takes which of an association's outgoing bytes. Stream bytes go by the socket while one is
/// open, and by UDP otherwise. Unreliable messages take the socket only while UDP is quiet.
/// </summary>
internal sealed class CarrierSelector(OutgoingStreams outgoing, DatagramCarrier datagrams)
    : IDatagramSource, ISocketSource
{
    private const int LongBacklog = 128 * 1024;
    private const long LongBacklogTime = 50 * Time.Millisecond;

    private ICarrier? _tcp;
    private long _backlogSince = Time.Never;

    public bool HasSocket => _tcp is not null;

    /// <summary>The carrier of stream bytes, and so of the credit and the flushes that go with them.</summary>
    public ICarrier ForStreams => _tcp ?? datagrams;

    bool IDatagramSource.IsStandby => HasSocket;

    bool IDatagramSource.HasChunks => HasChunksForUdp;

    long IDatagramSource.Backlog => outgoing.Backlog;

    long ISocketSource.Delivered => outgoing.Delivered;

    bool ISocketSource.HasOutstanding => outgoing.HasOutstandingOnSocket;

    bool ISocketSource.HasQueued => outgoing.HasQueued;

    private bool HasChunksForUdp => !HasSocket && outgoing.HasSendable;

    /// <summary>When the queued messages call for a socket: one is large, or a backlog has lasted.</summary>
    public long SocketWantedAt(long now)
    {
        _backlogSince = outgoing.Backlog >= LongBacklog ? Math.Min(_backlogSince, now) : Time.Never;
        return outgoing.HasLargeMessage ? now : Math.Min(Time.Never, _backlogSince + LongBacklogTime);
    }

    /// <summary>Makes the peer answer, on whichever carrier may be the one that works.</summary>
    public void RequestAck(long now)
    {
        datagrams.RequestAck();
        if (datagrams.IsQuiet(now))
        {
            _tcp?.RequestAck();
        }
    }

    bool IDatagramSource.HasUnreliable(long now) => outgoing.HasUnreliable && (!HasSocket || !datagrams.IsQuiet(now));

    bool IDatagramSource.TryWriteChunk(ref FrameWriter writer, out Chunk chunk)
    {
        chunk = default;
        return !HasSocket && outgoing.TryWrite(ref writer, Carrier.Udp, out chunk);
    }

    bool IDatagramSource.WriteUnreliable(ref FrameWriter writer) =>
        outgoing.WriteUnreliable(ref writer, yieldToStreams: HasChunksForUdp);

    void IDatagramSource.DropNextUnreliable() => outgoing.DropNextUnreliable();

    void IDatagramSource.MarkLost(in Chunk chunk) => outgoing.MarkLost(chunk);

    bool ISocketSource.IsOnlyCarrier(long now) => datagrams.IsQuiet(now);

    bool ISocketSource.HasData(long now) => outgoing.HasSendable || HasUnreliableForSocket(now);

    void ISocketSource.WriteData(ref FrameWriter writer, long now)
    {
        if (HasUnreliableForSocket(now))
        {
            outgoing.WriteUnreliable(ref writer, yieldToStreams: outgoing.HasSendable);
        }

        while (outgoing.TryWrite(ref writer, Carrier.Tcp, out _))
        {
        }
    }

    void ISocketSource.OnSocketOpened(ICarrier socket)
    {
        _tcp = socket;
        outgoing.OnSocketOpened();
    }

    void ISocketSource.OnSocketDraining() => _tcp = null;

    void ISocketSource.OnSocketClosed()
    {
        _tcp = null;
        outgoing.OnSocketClosed();

        // The last status may have gone down with the socket.
        datagrams.SendStatus();
    }

    private bool HasUnreliableForSocket(long now) => outgoing.HasUnreliable && datagrams.IsQuiet(now);
}
