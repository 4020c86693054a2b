namespace Wire.Kernel;

/// <summary>A node that sends no load, and only prints what the kernel's addresses and routes make of it.</summary>
internal static class Caller
{
    public static async Task<int> RunAsync(string listen, string target)
    {
        var options = new WireOptions { Listen = listen, DeadAfter = TimeSpan.FromSeconds(3) };
        await using WireNode node = WireNode.Start(options);
        try
        {
            WireNodeHandle peer = await node.ConnectAsync(target);
            Figures.Print("answered_by", peer.Id);
        }
        catch (WireException exception)
        {
            Figures.Print("cause", exception.Error);
        }

        return 0;
    }

    public static async Task<int> PublishAsync(string listen)
    {
        await using WireNode node = WireNode.Start(new WireOptions { Listen = listen });
        Figures.Print("published", node.Address.EndPoint.Address);
        return 0;
    }
}
