using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Sockets;
using Wire.Streams;

namespace Wire.Associations;

/// <summary>
/// Decides which carrier takes which of an association's outgoing bytes. With no socket, UDP takes all. With one,
/// small messages stay on UDP and bulk goes where <see cref="BulkChoice"/> says, unless UDP is quiet or relayed: then
/// the socket takes all. Unreliable messages take the socket only while UDP is quiet.
/// </summary>
internal sealed class CarrierSelector(OutgoingStreams outgoing, DatagramCarrier datagrams, TrafficCounters counters)
    : IDatagramSource, ISocketSource
{
    private SocketCarrier? _tcp;
    private Traffic _bySocket;

    // The socket runs before UDP, so it needs another turn for bytes that UDP's timers find lost.
    private bool _hasLostBytes;

    // Null until a socket first opens.
    private BulkChoice? _choice;

    public bool HasSocket => _tcp is not null;

    /// <summary>
    /// One of the two relays for others, so the socket is their leg while datagrams have no direct path.
    /// </summary>
    public bool MayBeLeg { get; init; }

    /// <summary>The socket, while it takes new packets.</summary>
    public SocketCarrier? Socket => _tcp;

    /// <summary>The socket's path if datagrams have no direct one, and otherwise theirs.</summary>
    public NetworkPath? Path =>
        _tcp is not null && datagrams.Path is not { IsDirect: true } ? _tcp.Socket.Path : datagrams.Path;

    bool IDatagramSource.IsStandby => _bySocket == Traffic.All;

    bool IDatagramSource.HasChunks => outgoing.Has(ByUdp);

    long IDatagramSource.Backlog => outgoing.Backlog;

    bool ISocketSource.HasQueued => _bySocket == Traffic.All ? outgoing.HasQueued : WantsSocket;

    bool ISocketSource.HasChunks => outgoing.Has(_bySocket);

    long ISocketSource.PathBytes => _choice?.PathBytes ?? 0;

    /// <summary>Bulk is queued, and UDP has not proved the better carrier for it.</summary>
    public bool WantsSocket => outgoing.HasBulk && _choice is not { HasChosenUdp: true };

    private Traffic ByUdp => _bySocket == Traffic.Bulk && datagrams.Transmission.InFlight < _choice!.UdpOverlap
        ? Traffic.All
        : Traffic.All & ~_bySocket;

    /// <summary>Runs after the carriers, to see what they have left. Returns when to run again.</summary>
    public long Run(long now)
    {
        bool hadBulk = outgoing.HasBulk;
        bool mustWakeSocket = _hasLostBytes && outgoing.Has(_bySocket);
        _hasLostBytes = false;
        long deadline = outgoing.WatchForFloods(now);
        if (_choice is null)
        {
            return deadline;
        }

        bool wantsPing = UpdateChoice(_choice, now);
        if (wantsPing)
        {
            datagrams.Ping();
        }

        if (Assign(now) || wantsPing || mustWakeSocket || hadBulk != outgoing.HasBulk)
        {
            return now;
        }

        return HasSocket && _bySocket != Traffic.All ? Math.Min(deadline, datagrams.QuietAt) : deadline;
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

    /// <summary>The peer may be sending by either carrier, and must not wait for the other.</summary>
    /// <inheritdoc cref="ICarrier.SendStatus"/>
    public void SendStatus()
    {
        _tcp?.SendStatus();
        if (_bySocket != Traffic.All)
        {
            datagrams.SendStatus();
        }
    }

    /// <inheritdoc cref="ICarrier.RequestAckAfterData"/>
    public void RequestAckAfterData()
    {
        _tcp?.RequestAckAfterData();
        if (_bySocket != Traffic.All)
        {
            datagrams.RequestAckAfterData();
        }
    }

    bool IDatagramSource.HasUnreliable(long now) => outgoing.HasUnreliable && (!HasSocket || !datagrams.IsQuiet(now));

    bool IDatagramSource.TryWriteChunk(ref FrameWriter writer, out Chunk chunk) =>
        outgoing.TryWrite(ref writer, Carrier.Udp, ByUdp, out chunk);

    bool IDatagramSource.WriteUnreliable(ref FrameWriter writer) =>
        outgoing.WriteUnreliable(ref writer, yieldToStreams: outgoing.Has(ByUdp));

    void IDatagramSource.DropNextUnreliable() => outgoing.DropNextUnreliable();

    void IDatagramSource.MarkLost(in Chunk chunk)
    {
        outgoing.MarkLost(chunk);
        _hasLostBytes = true;
    }

    void IDatagramSource.OnTurnedAway() => outgoing.OnTurnedAway();

    bool ISocketSource.IsOnlyCarrier(long now) => datagrams.IsQuiet(now);

    bool ISocketSource.KeepsSocket(long now) => MayBeLeg ? !IsUdpUsable(now) : datagrams.IsQuiet(now);

    bool ISocketSource.HasUnreliable(long now) => outgoing.HasUnreliable && datagrams.IsQuiet(now);

    bool ISocketSource.TryWriteChunk(ref FrameWriter writer, out Chunk chunk) =>
        outgoing.TryWrite(ref writer, Carrier.Tcp, _bySocket, out chunk);

    void ISocketSource.WriteUnreliable(ref FrameWriter writer) =>
        outgoing.WriteUnreliable(ref writer, yieldToStreams: outgoing.Has(_bySocket));

    bool ISocketSource.IsDelivered(in Chunk chunk) => outgoing.IsDelivered(chunk);

    void ISocketSource.OnSocketOpened(SocketCarrier socket, long now)
    {
        _tcp = socket;
        _choice ??= new BulkChoice();
        _choice.OnSocketOpened(outgoing.HasBulk && IsUdpUsable(now), datagrams.RoundTrip, ProgressAt(now));
        Assign(now);
    }

    void ISocketSource.OnSocketDraining() => (_tcp, _bySocket) = (null, Traffic.None);

    void ISocketSource.OnSocketClosed()
    {
        (_tcp, _bySocket) = (null, Traffic.None);
        outgoing.ResendWhatSocketTook();

        // The last status may have gone down with the socket.
        datagrams.SendStatus();
    }

    public bool IsUdpUsable(long now) => datagrams.Path is { IsDirect: true } && !datagrams.IsQuiet(now);

    private Progress ProgressAt(long now)
    {
        TransmissionManager udp = datagrams.Transmission;
        return new Progress(
            now, outgoing.Delivered, udp.AckedBytes, counters.PacketsSent, counters.PacketsLost, udp.EarlyLossAt);
    }

    private bool UpdateChoice(BulkChoice choice, long now)
    {
        RoundTrip roundTrip = datagrams.RoundTrip;
        bool isBusy = choice.Carrier == Carrier.Tcp
            ? _bySocket == Traffic.Bulk && roundTrip.Least >= BulkChoice.ShortestPath && outgoing.Has(Traffic.Bulk)
            : _bySocket == Traffic.None && outgoing.HasBulk;
        return choice.Update(isBusy, datagrams.Transmission.HasStartedUp, roundTrip, ProgressAt(now));
    }

    /// <summary>Returns whether anything has changed carriers.</summary>
    private bool Assign(long now)
    {
        Traffic before = _bySocket;
        if (_tcp is null)
        {
            return false;
        }

        if (!IsUdpUsable(now))
        {
            _bySocket = Traffic.All;
        }
        else
        {
            _bySocket = _choice!.Carrier == Carrier.Tcp ? Traffic.Bulk : Traffic.None;
        }

        // What a failing carrier holds would keep the other's bytes from the application.
        if (_bySocket == Traffic.All && before != Traffic.All)
        {
            outgoing.ResendAll();
            _tcp.SendStatus();
        }
        else if (_bySocket == Traffic.None && before == Traffic.Bulk)
        {
            outgoing.ResendWhatSocketTook();
            _tcp.RequestAck();
        }

        return _bySocket != before;
    }
}
