using System.Buffers;

namespace Wire.Typed;

/// <summary>A serialized value, in a pooled array until the send queue has copied it.</summary>
internal sealed class PooledPayload : IBufferWriter<byte>, IDisposable
{
    private const int FirstSize = 512;

    [ThreadStatic]
    private static PooledPayload? _spare;

    private byte[] _bytes = [];
    private int _length;

    public ReadOnlyMemory<byte> Bytes => _bytes.AsMemory(0, _length);

    public static PooledPayload Of<T>(T value, IWireSerializer<T> serializer)
    {
        ArgumentNullException.ThrowIfNull(serializer);
        PooledPayload payload = _spare ?? new PooledPayload();
        _spare = null;
        try
        {
            serializer.Serialize(payload, value);
            return payload;
        }
        catch
        {
            payload.Dispose();
            throw;
        }
    }

    /// <summary>
    /// Starts a call that borrows the bytes, and frees them if it throws at once. Otherwise the caller does, when it is
    /// done.
    /// </summary>
    public TTask LendTo<TTarget, TTask>(
        TTarget target,
        Func<TTarget, ReadOnlyMemory<byte>,
        CancellationToken,
        TTask> call,
        CancellationToken cancellationToken)
    {
        try
        {
            return call(target, Bytes, cancellationToken);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public async ValueTask DisposeAfterAsync(ValueTask sending)
    {
        using (this)
        {
            await sending.ConfigureAwait(false);
        }
    }

    public void Advance(int count)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(count);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(count, _bytes.Length - _length);
        _length += count;
    }

    public Memory<byte> GetMemory(int sizeHint = 0) => Reserve(sizeHint).AsMemory(_length);

    public Span<byte> GetSpan(int sizeHint = 0) => Reserve(sizeHint).AsSpan(_length);

    public void Dispose()
    {
        Replace([]);
        _length = 0;
        _spare = this;
    }

    private byte[] Reserve(int sizeHint)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(sizeHint);
        int needed = checked(_length + Math.Max(sizeHint, 1));
        if (needed > _bytes.Length)
        {
            int doubled = (int)Math.Clamp(2L * _bytes.Length, FirstSize, Array.MaxLength);
            byte[] larger = ArrayPool<byte>.Shared.Rent(Math.Max(needed, doubled));
            Bytes.CopyTo(larger);
            Replace(larger);
        }

        return _bytes;
    }

    private void Replace(byte[] bytes)
    {
        if (_bytes.Length > 0)
        {
            ArrayPool<byte>.Shared.Return(_bytes);
        }

        _bytes = bytes;
    }
}
