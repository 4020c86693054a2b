using Wire.Platform;
using Wire.Primitives;

namespace Wire.Tests.Harness;

internal abstract class TappedSocket : ISocket
{
    private readonly ISocket _inner;
    private readonly Tap _tap;

    protected TappedSocket(ISocket inner, Tap tap)
    {
        (_inner, _tap) = (inner, tap);
        tap.CountSockets(1);
    }

    protected Tap Tap => _tap;

    public void Watch(IReadyHandler handler, Readiness interest) => _inner.Watch(handler, interest);

    public virtual void Dispose()
    {
        _inner.Dispose();
        _tap.CountSockets(-1);
    }
}

internal sealed class TappedDatagramSocket(IDatagramSocket inner, Tap tap) : TappedSocket(inner, tap), IDatagramSocket
{
    private readonly byte[] _buffer = new byte[ushort.MaxValue];

    public int MaxDatagramSize => inner.MaxDatagramSize;

    public bool IsBlocked => inner.IsBlocked;

    public long SendErrors => inner.SendErrors;

    public int Receive(out bool more) => inner.Receive(out more) is int count && !Tap.BlocksUdp ? count : 0;

    public Span<byte> GetReceived(int index, out AddressPair path) => inner.GetReceived(index, out path);

    public Span<byte> GetSendBuffer(int size) => _buffer.AsSpan(0, size);

    public void Send(int length, in AddressPair path)
    {
        Tap.DatagramsSent++;
        foreach (byte[] datagram in Tap.BlocksUdp ? [] : Tap.Filter?.Invoke(_buffer[..length]) ?? [_buffer[..length]])
        {
            datagram.CopyTo(inner.GetSendBuffer(datagram.Length));
            inner.Send(datagram.Length, path);
        }
    }

    public void Flush() => inner.Flush();
}

internal sealed class TappedListener(IListenerSocket inner, Tap tap) : TappedSocket(inner, tap), IListenerSocket
{
    public IStreamSocket? Accept(out bool exhausted)
    {
        IStreamSocket? socket = inner.Accept(out exhausted);
        if (socket is not null && !Tap.BlocksTcp)
        {
            return new TappedStream(socket, Tap, isDialled: false);
        }

        socket?.Abort();
        return null;
    }
}

internal sealed class TappedStream : TappedSocket, IStreamSocket
{
    private const int MoreThanAnyGreeting = 8 * 1024;

    private readonly IStreamSocket _inner;
    private readonly List<byte> _held = [];
    private long _carried;

    public TappedStream(IStreamSocket inner, Tap tap, bool isDialled)
        : base(inner, tap)
    {
        (_inner, IsDialled) = (inner, isDialled);
        tap.Streams.Add(this);
        tap.NotePeak();
    }

    public bool IsDialled { get; }

    /// <summary>Makes the next write fail, as after a reset.</summary>
    public bool IsBroken { get; set; }

    public bool IsUnderCap => IsDialled || _carried > MoreThanAnyGreeting;

    public Endpoint Remote => _inner.Remote;

    public bool FinishConnect() => _inner.FinishConnect();

    public int Receive(Span<byte> buffer) => _inner.Receive(buffer) switch
    {
        > 0 when Tap.BlocksTcp => 0,
        int count => Count(count),
    };

    public int Send(ReadOnlySpan<byte> bytes)
    {
        if (IsBroken || Tap.BlocksTcp)
        {
            return IsBroken ? IStreamSocket.Closed : bytes.Length;
        }

        if (Tap.HoldsStreams)
        {
            _held.AddRange(bytes);
            Tap.HeldWrites.Add(bytes.Length);
            return bytes.Length;
        }

        int sent = Count(_inner.Send(bytes));
        Tap.OnStreamBytes?.Invoke(bytes[..Math.Max(sent, 0)].ToArray());
        return sent;
    }

    /// <summary>Tests hold only a few packets, which the kernel takes in one write.</summary>
    public void Release()
    {
        if (_held.Count > 0)
        {
            _inner.Send([.. _held]);
            _held.Clear();
        }
    }

    public void Abort()
    {
        _held.Clear();
        _inner.Abort();
        Dispose();
    }

    public override void Dispose()
    {
        Release();
        Tap.Streams.Remove(this);
        base.Dispose();
    }

    private int Count(int bytes)
    {
        _carried += Math.Max(bytes, 0);
        Tap.NotePeak();
        return bytes;
    }
}
