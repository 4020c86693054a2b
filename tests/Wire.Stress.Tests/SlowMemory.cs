using System.Buffers;

namespace Wire.Stress.Tests;

/// <summary>A payload that may keep its reader waiting, so that closes and disposals fall in the middle of a copy.</summary>
internal sealed class SlowMemory(byte[] bytes) : MemoryManager<byte>
{
    private readonly int _lender = Environment.CurrentManagedThreadId;

    public static ReadOnlyMemory<byte> Sometimes(byte[] bytes) => Chance.OneIn(8) ? new SlowMemory(bytes).Memory : bytes;

    public override Span<byte> GetSpan()
    {
        if (Environment.CurrentManagedThreadId != _lender)
        {
            Thread.Sleep(Chance.Milliseconds(4));
        }

        return bytes;
    }

    public override MemoryHandle Pin(int elementIndex = 0) => bytes.AsMemory(elementIndex).Pin();

    public override void Unpin()
    {
    }

    protected override void Dispose(bool disposing)
    {
    }
}
