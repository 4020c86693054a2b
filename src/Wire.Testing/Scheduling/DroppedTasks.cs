using System.Runtime.CompilerServices;

namespace Wire.Testing.Scheduling;

/// <summary>
/// Finds the tasks of one run that threw and were never observed. The runtime tells of those only when it collects
/// them, and tells the whole process. So they are known by their exceptions, and judged only after the run.
/// </summary>
internal sealed class DroppedTasks : IDisposable
{
    // Most exceptions were caught and die young, which spares the full collection. That one is done twice, because an
    // object that waits for its finalizer can hold a task through the first.
    private static readonly int[] Generations = [0, 1, GC.MaxGeneration, GC.MaxGeneration];

    private readonly object _gate = new();
    private readonly ConditionalWeakTable<Exception, Origin> _thrown = [];
    private (Exception Exception, Origin Origin)? _first;

    public DroppedTasks() => TaskScheduler.UnobservedTaskException += OnUnobserved;

    /// <summary>How many throws have been added.</summary>
    public long Throws { get; private set; }

    /// <summary>Notes an exception that was thrown in the run, without keeping it alive.</summary>
    public void Add(Exception exception, TimeSpan elapsed) => _thrown.TryAdd(exception, new Origin(++Throws, elapsed));

    public bool Contains(Exception exception) => _thrown.TryGetValue(exception, out _);

    /// <summary>The one that threw first. The caller must no longer hold the simulation.</summary>
    public Failure? FindFirst()
    {
        foreach (int generation in Generations)
        {
            if (!IsAnyExceptionAlive())
            {
                break;
            }

            GC.Collect(generation);
            GC.WaitForPendingFinalizers();
        }

        lock (_gate)
        {
            return _first is var (exception, origin)
                ? Failure.Unhandled(exception, origin.Elapsed, "A task threw this, and nothing awaited it.")
                : null;
        }
    }

    public void Dispose() => TaskScheduler.UnobservedTaskException -= OnUnobserved;

    // Not inlined, so that the exception that it looks at is off the stack before the next collection.
    [MethodImpl(MethodImplOptions.NoInlining)]
    private bool IsAnyExceptionAlive() => _thrown.Any();

    private void OnUnobserved(object? sender, UnobservedTaskExceptionEventArgs unobserved)
    {
        foreach (Exception exception in unobserved.Exception.InnerExceptions)
        {
            if (_thrown.TryGetValue(exception, out Origin? origin))
            {
                unobserved.SetObserved();
                KeepIfFirst(exception, origin);
            }
        }
    }

    private void KeepIfFirst(Exception exception, Origin origin)
    {
        lock (_gate)
        {
            if (_first is null || origin.Order < _first.Value.Origin.Order)
            {
                _first = (exception, origin);
            }
        }
    }

    private sealed record Origin(long Order, TimeSpan Elapsed);
}
