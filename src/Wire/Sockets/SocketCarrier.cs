using Wire.Associations;
using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Protocol;
using Wire.Security;

namespace Wire.Sockets;

/// <summary>A greeted socket as an association's carrier. TCP keeps the order, so packets need no header: their nonces just count up.</summary>
internal sealed class SocketCarrier : ICarrier, IDisposable
{
    private const int MaxBytesPerTurn = 256 * 1024;
    private const int FirstPacketSize = 4 * 1024;
    private const int FullPacketSize = SocketChannelWriter.MaxBodySize - SocketChannelWriter.HeaderSize;
    private const int StatusEveryBytes = 16 * 1024;

    private readonly Association _association;
    private readonly PacketSealer _sealer;
    private readonly PacketOpener _opener;
    private readonly long _deliveredAtStart;
    private long _nextToOpen;
    private long _statusDueAt = Time.LongAgo;
    private int _unreportedBytes;
    private bool _pingDue;
    private bool _pingAfterData;
    private bool _pongDue;
    private bool _awaitingPong;
    private long _delivered;

    public SocketCarrier(LocalNode node, Association association, FramedSocket socket, HelloMessage hello, HelloResponseMessage response, long now)
    {
        byte[] salt = [.. hello.Random, .. response.Random];
        _sealer = association.Greetings.Secrets.CreateSocketSealer(salt, node.Settings.KeyLifetimeLog2);
        _opener = association.Greetings.Secrets.CreateSocketOpener(salt, association.Remote.KeyLifetimeLog2);
        (_association, Socket, OpenedAt, DataAt) = (association, socket, now, now);
        _delivered = _deliveredAtStart = association.Outgoing.Delivered;
        socket.MarkGreeted();
    }

    public FramedSocket Socket { get; }

    public long OpenedAt { get; }

    /// <summary>When message bytes last went either way.</summary>
    public long DataAt { get; private set; }

    /// <summary>Since when the socket has owed an answer and given none, or <see cref="Time.Never"/>.</summary>
    public long StalledSince { get; private set; } = Time.Never;

    public bool DisconnectArrived { get; private set; }

    /// <summary>What the peer has confirmed since the socket opened.</summary>
    public long Carried => _delivered - _deliveredAtStart;

    public void Ask() => _pingDue |= !_awaitingPong;

    public void SendCredit() => _statusDueAt = Time.LongAgo;

    public void AskAfterData() => _pingAfterData = true;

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

    /// <summary>Writes what is due, and returns when to run again.</summary>
    public long Send(long now)
    {
        OutgoingStreams outgoing = _association.Outgoing;
        bool hasData = HasData(now);
        if (Socket.Writer.PendingBytes == 0 && (hasData || HasControl(now)))
        {
            do
            {
                WritePacket(hasData, now);
                hasData = HasData(now);
            }
            while (Socket.Writer.PendingBytes <= MaxBytesPerTurn - SocketChannelWriter.MaxBodySize && (hasData || HasControl(now)));

            Socket.Flush();
        }

        bool owed = _awaitingPong || Socket.Writer.PendingBytes > 0 || outgoing.HasOutstandingOnSocket;
        StalledSince = !owed ? Time.Never : outgoing.Delivered > _delivered ? now : Math.Min(StalledSince, now);
        _delivered = outgoing.Delivered;
        return Socket.Writer.PendingBytes > 0 ? Time.Never : hasData || HasControl(now) ? now : _statusDueAt;
    }

    /// <summary>Writes this side's last packet: the status, and a <see cref="DisconnectMessage"/> or a farewell if asked.</summary>
    public void Finish(bool disconnect, CloseReason? farewell = null)
    {
        FrameWriter writer = Begin(PathMtu.Floor, out Span<byte> packet);
        _association.WriteStatus(ref writer);
        if (disconnect)
        {
            DisconnectMessage.Write(ref writer);
        }

        if (farewell is { } reason)
        {
            writer.WriteFrame(FrameType.Close, (long)reason);
        }

        Seal(packet, writer.Length);
        Socket.Flush();
    }

    public void Dispose()
    {
        _sealer.Dispose();
        _opener.Dispose();
    }

    private bool HasControl(long now) => _pingDue || _pingAfterData || _statusDueAt <= now;

    private bool HasData(long now) => _association.Outgoing.HasSendable || HasUnreliable(now);

    /// <summary>Unreliable messages take the socket only where UDP does not pass.</summary>
    private bool HasUnreliable(long now) => _association.Outgoing.HasUnreliable && _association.Datagrams.IsQuiet(now);

    private void ReadFrames(Span<byte> frames, long now)
    {
        for (var reader = new FrameReader(frames); _association.Ending is null && reader.TryReadFrame(out FrameType type, out FrameReader frame);)
        {
            switch (type)
            {
                case FrameType.Ping:
                    (_pongDue, _statusDueAt) = (true, now);
                    break;
                case FrameType.Pong:
                    (_awaitingPong, StalledSince) = (false, Time.Never);
                    break;
                case FrameType.Disconnect:
                    DisconnectArrived = true;
                    break;
                case FrameType.Data or FrameType.Unreliable:
                    _unreportedBytes = Math.Min(_unreportedBytes + frame.Rest.Length, StatusEveryBytes);
                    _statusDueAt = Math.Min(_statusDueAt, _unreportedBytes == StatusEveryBytes ? now : now + RoundTrip.MaxAckDelay);
                    DataAt = now;
                    goto default;
                default:
                    _association.OnFrame(type, ref frame, Carrier.Tcp, now);
                    break;
            }
        }
    }

    private void WritePacket(bool withData, long now)
    {
        // Packets start small, so that a slow link shows progress before it is thought stalled.
        OutgoingStreams outgoing = _association.Outgoing;
        int size = withData ? (int)Math.Clamp(Carried / 4, FirstPacketSize, FullPacketSize) : PathMtu.Floor;
        FrameWriter writer = Begin(size, out Span<byte> packet);
        bool ping = _pingDue || (_pingAfterData && !withData);
        if (ping || _statusDueAt < Time.Never)
        {
            _association.WriteStatus(ref writer);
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
            (_pingDue, _awaitingPong) = (false, true);
            _pingAfterData &= withData;
        }

        if (withData)
        {
            DataAt = now;
            _ = HasUnreliable(now) && outgoing.WriteUnreliable(ref writer, yieldToStreams: outgoing.HasSendable);
            while (outgoing.TryWrite(ref writer, Carrier.Tcp, out _))
            {
            }
        }

        Seal(packet, writer.Length);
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
