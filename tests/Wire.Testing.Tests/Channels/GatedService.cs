namespace Wire.Testing.Tests.Channels;

/// <summary>A service whose handlers wait until the test lets them go on, or their token is cancelled. It echoes requests.</summary>
internal sealed class GatedService
{
    public const string Name = "gated";

    private readonly TaskCompletionSource _gate = new();

    public GatedService(WireNode node) => Registration = node.Serve(Name, HandleAsync);

    public ServiceRegistration Registration { get; }

    public List<int> Started { get; } = [];

    public List<int> Finished { get; } = [];

    public List<int> Cancelled { get; } = [];

    public GatedService Open()
    {
        _gate.SetResult();
        return this;
    }

    private async ValueTask HandleAsync(WireMessage message, CancellationToken token)
    {
        int number = message.Payload.Number();
        Started.Add(number);
        try
        {
            await _gate.Task.WaitAsync(token);
        }
        catch (OperationCanceledException)
        {
            Cancelled.Add(number);
            throw;
        }

        Finished.Add(number);
        if (message.IsRequest)
        {
            await message.ReplyAsync(message.Payload, token);
        }
    }
}
