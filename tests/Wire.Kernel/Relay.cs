namespace Wire.Kernel;

/// <summary>A seed that forwards without a limit that the load could reach.</summary>
internal static class Relay
{
    private const long BytesPerSecond = 1L << 30;

    public static async Task<int> RunAsync(string listen)
    {
        using var stop = new StopSignal();
        await using WireNode node = WireNode.Start(new WireOptions
        {
            Listen = listen,
            AllowRelay = true,
            RelayBytesPerSecond = BytesPerSecond,
            RelayBytesPerSecondPerPeer = BytesPerSecond,
        });
        Figures.Print("id", node.Id);
        await stop.Received;
        Figures.PrintCounter("forwarded_bytes", "wire.relay.io", tagValue: "forwarded");
        return 0;
    }
}
