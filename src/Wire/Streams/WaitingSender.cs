using Wire.Platform;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Streams;

/// <summary>A call that waits for room in a <see cref="SendQueue"/>, with the payload that it has lent.</summary>
internal sealed class WaitingSender(MessageHeader header, ReadOnlyMemory<byte> payload, Action onCancelled)
    : Waiter<bool>
{
    private int _borrowers = 1;

    public MessageHeader Header { get; } = header;

    public ReadOnlyMemory<byte> Payload { get; } = payload;

    public IReceipt? Receipt { get; init; }

    /// <summary>Its peer failed while its payload was being copied in, so it is handed back instead.</summary>
    public bool IsDiverted { get; private set; }

    public void Divert() => (IsDiverted, _borrowers) = (true, 2);

    /// <summary>The call ends when the last reader of its payload is done.</summary>
    public void ReturnPayload(IPlatform platform)
    {
        if (Interlocked.Decrement(ref _borrowers) == 0)
        {
            Succeed(platform, true);
        }
    }

    public override void OnCancelled() => onCancelled();
}
