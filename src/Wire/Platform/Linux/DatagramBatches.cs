namespace Wire.Platform.Linux;

/// <summary>The two batches that all datagram sockets of one platform share, each made on first use.</summary>
internal sealed class DatagramBatches
{
    public SendBatch Outgoing => field ??= new SendBatch();

    public ReceiveBatch Incoming => field ??= new ReceiveBatch();
}
