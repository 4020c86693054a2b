using System.Buffers.Binary;
using System.Runtime.InteropServices;
using Wire.Platform;
using Wire.Primitives;
using Wire.Sockets;

namespace Wire.Tests.Hostile;

internal sealed record Datagram(Endpoint Remote, byte[] Bytes, int? HopLimit = null);

internal abstract class MockSocket : ISocket
{
    private IReadyHandler _handler;
    private Readiness _interest;

    public bool IsClosed { get; private set; }

    public bool IsReady => !IsClosed && (State & _interest) != 0;

    protected abstract Readiness State { get; }

    public void Watch(IReadyHandler handler, Readiness interest) => (_handler, _interest) = (handler, interest);

    public void Poll()
    {
        if (IsReady)
        {
            _handler.OnReady(State & _interest);
        }
    }

    public void Dispose() => IsClosed = true;
}

internal sealed class MockDatagramSocket : MockSocket, IDatagramSocket
{
    private const int BatchSize = 32;

    private readonly List<Datagram> _batch = [];
    private byte[] _sendBuffer;

    public Queue<Datagram> Arriving { get; } = new();

    public List<Datagram> Sent { get; } = [];

    public int MaxDatagramSize => 1_472;

    /// <summary>Datagrams are recorded all the same. The socket is writable while this is false.</summary>
    public bool IsBlocked { get; set; }

    public long SendErrors { get; set; }

    public int Flushes { get; private set; }

    protected override Readiness State =>
        (Arriving.Count > 0 ? Readiness.Read : Readiness.None) | (IsBlocked ? Readiness.None : Readiness.Write);

    public int Receive(out bool more)
    {
        _batch.Clear();
        while (_batch.Count < BatchSize && Arriving.TryDequeue(out Datagram datagram))
        {
            _batch.Add(datagram);
        }

        more = _batch.Count == BatchSize;
        return _batch.Count;
    }

    public Span<byte> GetReceived(int index, out AddressPair path)
    {
        path = new AddressPair(_batch[index].Remote);
        return _batch[index].Bytes;
    }

    // Of the exact size, so that writing past it throws.
    public Span<byte> GetSendBuffer(int size) => _sendBuffer = new byte[size];

    public void Send(int length, in AddressPair path) => Sent.Add(new Datagram(path.Remote, _sendBuffer[..length]));

    public void SendWithHopLimit(ReadOnlySpan<byte> datagram, Endpoint remote, int hopLimit) =>
        Sent.Add(new Datagram(remote, datagram.ToArray(), hopLimit));

    public void Flush() => Flushes++;
}

internal sealed class MockListener : MockSocket, IListenerSocket
{
    public Queue<MockStream> Backlog { get; } = new();

    protected override Readiness State => Backlog.Count > 0 ? Readiness.Read : Readiness.None;

    public IStreamSocket Accept(out bool exhausted)
    {
        exhausted = false;
        return Backlog.TryDequeue(out MockStream stream) ? stream : null;
    }
}

/// <summary>The node's end of a TCP connection, with the controls of the other end.</summary>
internal sealed class MockStream(Endpoint remote) : MockSocket, IStreamSocket
{
    private readonly List<byte> _arriving = [];
    private readonly List<byte> _sent = [];

    public Endpoint Remote => remote;

    public bool IsOutgoing { get; init; }

    public bool HasHungUp { get; set; }

    /// <summary>The other end does not read, so the node cannot write.</summary>
    public bool IsFull { get; set; }

    protected override Readiness State =>
        (_arriving.Count > 0 || HasHungUp ? Readiness.Read : 0) | (!IsFull || HasHungUp ? Readiness.Write : 0);

    public static byte[] Header(int length)
    {
        byte[] header = [.. SocketChannelWriter.Magic, 0, 0, 0, 0];
        BinaryPrimitives.WriteInt32BigEndian(header.AsSpan(SocketChannelWriter.Magic.Length), length);
        return header;
    }

    public void Feed(ReadOnlySpan<byte> bytes) => _arriving.AddRange(bytes);

    public void FeedPacket(ReadOnlySpan<byte> packet)
    {
        Feed(Header(packet.Length));
        Feed(packet);
    }

    /// <summary>The node's next packet, or null.</summary>
    public byte[] TakePacket()
    {
        if (_sent.Count == 0)
        {
            return null;
        }

        Span<byte> sent = CollectionsMarshal.AsSpan(_sent);
        int length = BinaryPrimitives.ReadInt32BigEndian(sent[SocketChannelWriter.Magic.Length..]);
        byte[] packet = sent.Slice(SocketChannelWriter.HeaderSize, length).ToArray();
        _sent.RemoveRange(0, SocketChannelWriter.HeaderSize + packet.Length);
        return packet;
    }

    public bool FinishConnect() => !HasHungUp;

    public int Receive(Span<byte> buffer)
    {
        int count = Math.Min(buffer.Length, _arriving.Count);
        CollectionsMarshal.AsSpan(_arriving)[..count].CopyTo(buffer);
        _arriving.RemoveRange(0, count);
        return count == 0 && HasHungUp ? IStreamSocket.Closed : count;
    }

    public int Send(ReadOnlySpan<byte> bytes)
    {
        if (HasHungUp || IsFull)
        {
            return HasHungUp ? IStreamSocket.Closed : 0;
        }

        _sent.AddRange(bytes);
        return bytes.Length;
    }

    public void Abort() => Dispose();
}
