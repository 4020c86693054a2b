using Wire.Primitives;
using Wire.Protocol;
using Wire.Security;
using Wire.Streams;

namespace Wire.Sockets;

/// <summary>
/// A greeted socket as an association's carrier. TCP keeps the order, so packets need no header: their nonces just
/// count up.
/// </summary>
internal sealed class SocketCarrier : ICarrier, IDisposable
{
    private const int MaxBytesPerTurn = 256 * 1024;
    private const int FullPacketSize = SocketChannelWriter.MaxBodySize - SocketChannelWriter.HeaderSize;
    private const int StatusEveryBytes = 16 * 1024;

    /// <summary>Room for every stream's status, and the few frames that go with them.</summary>
    private const int ControlPacketSize = 508;

    private readonly ISocketAssociation _association;
    private readonly ISocketSource _source;
    private readonly PacketSealer _sealer;
    private readonly PacketOpener _opener;
    private readonly SocketWindow _window;
    private long _nextToOpen;
    private long _statusDueAt = Time.LongAgo;
    private int _unreportedBytes;

    // Null until the socket is first a relay's leg.
    private RelayWindow? _relayWindow;

    // Of the relay frames that were written since the last flush.
    private long _relayedBytes;
    private bool _pingDue;
    private bool _pingAfterData;
    private bool _pongDue;
    private bool _awaitingPong;

    // How much the socket had taken at the last ping, and at the last ping that was answered.
    private long _writtenAtPing;
    private long _writtenAtPong;

    /// <param name="association">What it carries.</param>
    /// <param name="socket">Greeted just now.</param>
    /// <param name="salt">Both greetings' random values, the caller's first.</param>
    /// <param name="keyLifetimeLog2">This node's.</param>
    /// <param name="now">The time.</param>
    public SocketCarrier(
        ISocketAssociation association, FramedSocket socket, byte[] salt, int keyLifetimeLog2, long now)
    {
        Greetings greetings = association.Greetings;
        _sealer = greetings.Secrets.CreateSocketSealer(salt, keyLifetimeLog2);
        _opener = greetings.Secrets.CreateSocketOpener(salt, greetings.PeerKeyLifetimeLog2);
        (_association, _source, Socket) = (association, association.Source, socket);
        OpenedAt = DataAt = now;
        _window = new SocketWindow(association.RoundTrip.Least, now);
        socket.MarkGreeted();
    }

    public FramedSocket Socket { get; }

    public long OpenedAt { get; }

    /// <summary>When message bytes last went in either direction.</summary>
    public long DataAt { get; private set; }

    /// <summary>Since when an answer has been awaited in vain, or <see cref="Time.Never"/>.</summary>
    public long StalledSince { get; private set; } = Time.Never;

    public bool DisconnectArrived { get; private set; }

    /// <summary>The stream bytes that the socket has taken and that have arrived.</summary>
    public long Carried => _window.Delivered;

    /// <summary>
    /// No status passes bytes that the peer refuses, or that wait behind a lost datagram. A pong frees their room. It
    /// does not name its ping, so only one is out at a time, or it would vouch for bytes that are still on their way.
    /// </summary>
    private bool WantsPing =>
        !_awaitingPong && (_pingDue || !_window.HasRoom || IsAfterData || _relayWindow is { WantsPing: true });

    private bool IsAfterData => _pingAfterData && !_source.HasChunks;

    /// <summary>The kernel has not taken all of the last flush.</summary>
    private bool IsBlocked => Socket.Writer.PendingBytes > _relayedBytes;

    /// <summary>If the socket is lost with it, its close has the status sent again by UDP.</summary>
    public void SendStatus() => _statusDueAt = Time.LongAgo;

    public void RequestAck() => _pingDue |= !_awaitingPong;

    public void RequestAckAfterData() => _pingAfterData |= _window.HasOutstanding || _source.HasQueued;

    /// <summary>False if the packet is not authentic, after which nothing on this socket can be.</summary>
    public bool OnPacket(Span<byte> packet, long now)
    {
        if (!_opener.TryOpen(_nextToOpen++, [], packet))
        {
            return false;
        }

        _association.OnAuthenticPacket(now);
        try
        {
            ReadFrames(packet[..^PacketSealer.TagSize], now);
        }
        catch (PeerViolationException violation)
        {
            _association.OnViolation(violation);
        }

        return true;
    }

    /// <summary>
    /// Adds a relay frame to the next <see cref="Send"/>. False if the socket is full, so that nothing queues for it.
    /// </summary>
    public bool TryWriteRelayFrame(FrameType type, ReadOnlySpan<byte> prefix, ReadOnlySpan<byte> body, long now)
    {
        int size = FrameWriter.HeaderSize + prefix.Length + body.Length + PacketSealer.TagSize;
        _relayWindow ??= new RelayWindow(_association.RoundTrip.Least);
        if (IsBlocked || Socket.IsBroken || _relayedBytes >= MaxBytesPerTurn || !_relayWindow.TryTake(size))
        {
            return false;
        }

        FrameWriter writer = Begin(size, out Span<byte> packet);
        writer.WriteFrame(type, prefix, body);
        Seal(packet, writer.Length);
        (_relayedBytes, DataAt) = (Socket.Writer.PendingBytes, now);
        return true;
    }

    /// <summary>Writes what is due, and returns when to run again.</summary>
    public long Send(long now)
    {
        SocketChannelWriter writer = Socket.Writer;
        long carriedBefore = Carried;
        _window.Confirm(_source, _writtenAtPong, now);
        bool hasData = HasData(now);
        if (!IsBlocked && (hasData || HasControl(now) || _relayedBytes > 0))
        {
            long lastStart = _relayedBytes + MaxBytesPerTurn - SocketChannelWriter.MaxBodySize;
            while (writer.PendingBytes <= lastStart && (hasData || HasControl(now)))
            {
                WritePacket(hasData, now);
                hasData = HasData(now);
            }

            _relayedBytes = 0;
            Socket.Flush();
        }

        WatchForStall(hasProgressed: Carried > carriedBefore, now);
        if (writer.PendingBytes > 0)
        {
            return Time.Never;
        }

        return hasData || HasControl(now) ? now : _statusDueAt;
    }

    /// <summary>Writes this side's last packet: the status, and a <see cref="DisconnectMessage"/> or a Close.</summary>
    public void Finish(bool disconnect, CloseReason? close = null)
    {
        FrameWriter writer = Begin(ControlPacketSize, out Span<byte> packet);
        _association.WriteRepeatedFrames(ref writer);
        if (disconnect)
        {
            DisconnectMessage.Write(ref writer);
        }

        if (close is { } reason)
        {
            _association.WriteCloseFrame(ref writer, reason);
        }

        Seal(packet, writer.Length);
        Socket.Flush();
    }

    public void Dispose()
    {
        _sealer.Dispose();
        _opener.Dispose();
    }

    private bool HasData(long now) => (_window.HasRoom && _source.HasChunks) || _source.HasUnreliable(now);

    private bool HasControl(long now) => WantsPing || _statusDueAt <= now;

    private void WatchForStall(bool hasProgressed, long now)
    {
        if (!_awaitingPong && Socket.Writer.PendingBytes == 0 && !_window.HasOutstanding)
        {
            StalledSince = Time.Never;
        }
        else if (hasProgressed || StalledSince == Time.Never)
        {
            StalledSince = now;
        }
    }

    private void ReadFrames(Span<byte> frames, long now)
    {
        var reader = new FrameReader(frames);
        while (!_association.HasEnded && reader.TryReadFrame(out FrameType type, out FrameReader frame))
        {
            switch (type)
            {
                case FrameType.Ping:
                    (_pongDue, _statusDueAt) = (true, now);
                    break;
                case FrameType.Pong:
                    (_awaitingPong, StalledSince) = (false, Time.Never);
                    _writtenAtPong = _writtenAtPing;
                    _relayWindow?.OnPong(now);
                    break;
                case FrameType.Disconnect:
                    DisconnectArrived = true;
                    break;
                case FrameType.RelayTo or FrameType.RelayFrom:
                    DataAt = now;
                    goto default;
                case FrameType.Batch:
                    _statusDueAt = Math.Min(_statusDueAt, now + RoundTrip.MaxAckDelay);
                    goto default;
                case FrameType.Data or FrameType.Unreliable:
                    _unreportedBytes = Math.Min(_unreportedBytes + frame.Rest.Length, StatusEveryBytes);
                    long delay = _unreportedBytes == StatusEveryBytes ? 0 : RoundTrip.MaxAckDelay;
                    _statusDueAt = Math.Min(_statusDueAt, now + delay);
                    DataAt = now;
                    goto default;
                default:
                    _association.OnSocketFrame(type, ref frame, now);
                    break;
            }
        }
    }

    private void WritePacket(bool withData, long now)
    {
        int size = withData ? (int)Math.Min(_window.PacketSize, FullPacketSize) : ControlPacketSize;
        FrameWriter writer = Begin(size, out Span<byte> packet);
        bool ping = WantsPing;
        if (ping || _statusDueAt < Time.Never)
        {
            _association.WriteRepeatedFrames(ref writer);
            (_statusDueAt, _unreportedBytes) = (Time.Never, 0);
        }

        if (_pongDue)
        {
            writer.WriteFrame(FrameType.Pong);
            _pongDue = false;
        }

        if (ping)
        {
            writer.WriteFrame(FrameType.Ping);
            _writtenAtPing = _window.Written;
            _relayWindow?.OnPing(now);
            (_pingDue, _awaitingPong) = (false, true);
            _pingAfterData &= !IsAfterData;
        }

        if (withData)
        {
            WriteData(ref writer, now);
        }

        Seal(packet, writer.Length);
    }

    private void WriteData(ref FrameWriter writer, long now)
    {
        DataAt = now;
        if (_source.HasUnreliable(now))
        {
            _source.WriteUnreliable(ref writer);
        }

        while (_window.HasRoom && _source.TryWriteChunk(ref writer, out Chunk chunk))
        {
            // A batch of updates has no bytes, and an acknowledgement of its own.
            if (chunk.Length > 0)
            {
                _window.OnWritten(chunk, now);
            }
        }
    }

    private FrameWriter Begin(int size, out Span<byte> packet)
    {
        packet = Socket.Writer.GetBody(size);
        return new FrameWriter(packet[..^PacketSealer.TagSize]);
    }

    private void Seal(Span<byte> packet, int framesLength)
    {
        _sealer.Seal([], packet[..(framesLength + PacketSealer.TagSize)]);
        Socket.Writer.Commit(framesLength + PacketSealer.TagSize);
    }
}
