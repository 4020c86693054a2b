using System.Buffers.Binary;
using Wire.Platform;
using Wire.Primitives;

namespace Wire.Tests.Golden;

internal abstract class ScriptedSocket : ISocket
{
    private IReadyHandler _handler;
    private Readiness _interest;

    public bool IsClosed { get; private set; }

    public Readiness Ready => IsClosed ? Readiness.None : _interest & (HasInput ? Readiness.Read | Readiness.Write : Readiness.Write);

    protected abstract bool HasInput { get; }

    public void Notify()
    {
        if (Ready != Readiness.None)
        {
            _handler.OnReady(Ready);
        }
    }

    public void Watch(IReadyHandler handler, Readiness interest) => (_handler, _interest) = (handler, interest);

    public void Dispose() => IsClosed = true;
}

internal sealed class ScriptedDatagrams : ScriptedSocket, IDatagramSocket
{
    private (Endpoint From, byte[] Bytes)[] _batch;
    private byte[] _buffer;

    public List<(Endpoint From, byte[] Bytes)> Arriving { get; } = [];

    public List<(Endpoint To, byte[] Bytes)> Sent { get; } = [];

    public int MaxDatagramSize => 9_000;

    public bool IsBlocked => false;

    public long SendErrors => 0;

    protected override bool HasInput => Arriving.Count > 0;

    public int Receive(out bool more)
    {
        (_batch, more) = ([.. Arriving], false);
        Arriving.Clear();
        return _batch.Length;
    }

    public Span<byte> GetReceived(int index, out AddressPair path)
    {
        path = new AddressPair(_batch[index].From);
        return _batch[index].Bytes;
    }

    public Span<byte> GetSendBuffer(int size) => _buffer = new byte[size];

    public void Send(int length, in AddressPair path) => Sent.Add((path.Remote, _buffer[..length]));

    public void Flush()
    {
    }
}

internal sealed class ScriptedListener : ScriptedSocket, IListenerSocket
{
    public ScriptedStream Caller { get; set; }

    protected override bool HasInput => Caller is not null;

    public IStreamSocket Accept(out bool exhausted)
    {
        var caller = Caller;
        (Caller, exhausted) = (null, false);
        return caller;
    }
}

internal sealed class ScriptedStream(Endpoint remote) : ScriptedSocket, IStreamSocket
{
    private byte[] _unfinished = [];

    public Queue<byte> Arriving { get; } = new();

    /// <summary>Whole packets, each with its magic and length.</summary>
    public List<byte[]> Sent { get; } = [];

    public Endpoint Remote => remote;

    protected override bool HasInput => Arriving.Count > 0;

    public bool FinishConnect() => true;

    public int Receive(Span<byte> buffer)
    {
        int count = Math.Min(buffer.Length, Arriving.Count);
        for (int index = 0; index < count; index++)
        {
            buffer[index] = Arriving.Dequeue();
        }

        return count;
    }

    public int Send(ReadOnlySpan<byte> bytes)
    {
        _unfinished = [.. _unfinished, .. bytes];
        while (_unfinished.Length >= 8
            && 8L + BinaryPrimitives.ReadUInt32BigEndian(_unfinished.AsSpan(4)) is var size
            && size <= _unfinished.Length)
        {
            Sent.Add(_unfinished[..(int)size]);
            _unfinished = _unfinished[(int)size..];
        }

        return bytes.Length;
    }

    public void Abort() => Dispose();
}
