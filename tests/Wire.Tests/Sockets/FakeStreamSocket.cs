using System.Buffers;
using Wire.Platform;
using Wire.Primitives;

namespace Wire.Tests.Sockets;

/// <summary>A socket that receives what it was sent, as far as its two allowances go.</summary>
internal sealed class FakeStreamSocket : IStreamSocket
{
    private readonly byte[] _bytes = new byte[4 << 20];
    private int _start;
    private int _end;

    public int SendAllowance { get; set; } = int.MaxValue;

    public int ReceiveAllowance { get; set; } = int.MaxValue;

    public bool IsClosed { get; private set; }

    public int Sends { get; private set; }

    public ReadOnlySpan<byte> InFlight => _bytes.AsSpan(_start.._end);

    public Endpoint Remote => default;

    public int Send(ReadOnlySpan<byte> bytes)
    {
        if (IsClosed)
        {
            return IStreamSocket.Closed;
        }

        int count = Math.Min(bytes.Length, SendAllowance);
        bytes[..count].CopyTo(_bytes.AsSpan(_end));
        _end += count;
        SendAllowance -= count;
        Sends++;
        return count;
    }

    public int Receive(Span<byte> buffer)
    {
        if (IsClosed && InFlight.IsEmpty)
        {
            return IStreamSocket.Closed;
        }

        int count = Math.Min(Math.Min(buffer.Length, InFlight.Length), ReceiveAllowance);
        InFlight[..count].CopyTo(buffer);
        _start += count;
        ReceiveAllowance -= count;
        if (_start == _end)
        {
            _start = _end = 0;
        }

        return count;
    }

    public bool FinishConnect() => true;

    public void Watch(IReadyHandler handler, Readiness interest) => throw new NotSupportedException();

    public void Abort() => IsClosed = true;

    public void Dispose() => IsClosed = true;
}

/// <summary>Counts the bytes on loan, and spoils each buffer that comes back.</summary>
internal sealed class CountingPool : MemoryPool<byte>
{
    public int BytesOnLoan { get; private set; }

    public override int MaxBufferSize => int.MaxValue;

    public override IMemoryOwner<byte> Rent(int minBufferSize = -1)
    {
        BytesOnLoan += minBufferSize;
        return new Loan(this, new byte[minBufferSize]);
    }

    protected override void Dispose(bool disposing)
    {
    }

    private sealed class Loan(CountingPool pool, byte[] bytes) : IMemoryOwner<byte>
    {
        public Memory<byte> Memory => bytes;

        public void Dispose()
        {
            bytes.AsSpan().Fill(0xEE);
            pool.BytesOnLoan -= bytes.Length;
        }
    }
}
