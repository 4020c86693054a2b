using Wire.Protocol;

namespace Wire.Testing.Tests.Randomized;

/// <summary>Ends the run at the first broken promise. Checks run inside the node's callbacks, where a throw would only be logged.</summary>
internal sealed class Verdict(Simulation simulation)
{
    private readonly SynchronizationContext _context = SynchronizationContext.Current;

    /// <summary>How often each situation came up, so that a run that proves nothing shows.</summary>
    public SortedDictionary<string, long> Reached { get; } = new(StringComparer.Ordinal);

    public void Reach(string situation, long times = 1) => Reached[situation] = Reached.GetValueOrDefault(situation) + times;

    public void Fail(string check, string detail, Exception cause = null)
    {
        simulation.Log($"BROKEN {check}: {detail}");
        _context.Post(_ => throw new InvalidOperationException($"{check}: {detail}", cause), null);
    }

    /// <summary>Runs a task beside the others. Its failure is the run's.</summary>
    public async Task Watch(Task task)
    {
        try
        {
            await task;
        }
        catch (Exception exception)
        {
            Fail("Unexpected exception", exception.Message, exception);
        }
    }
}
