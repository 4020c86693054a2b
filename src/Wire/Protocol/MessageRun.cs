namespace Wire.Protocol;

/// <summary>Whole messages back to back, as they lie in a stream.</summary>
internal readonly ref struct MessageRun(ReadOnlySpan<byte> bytes, int count)
{
    public ReadOnlySpan<byte> Bytes { get; } = bytes;

    public int Count => count;

    /// <summary>Takes the first of some whole messages off them, and returns its payload.</summary>
    public static ReadOnlySpan<byte> TakeFirst(scoped ref ReadOnlySpan<byte> messages, out MessageHeader header)
    {
        MessageHeader.TryRead(messages, out header);
        ReadOnlySpan<byte> payload = messages.Slice(header.Size, header.Length);
        messages = messages[header.Extent..];
        return payload;
    }
}
