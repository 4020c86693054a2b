using Wire.Testing.Scheduling;

namespace Wire.Testing;

/// <summary>
/// Runs real nodes on a simulated network, on one thread and in virtual time, so that a seed repeats a run exactly.
/// Its members are for that thread, and throw <see cref="InvalidOperationException"/> on another.
/// </summary>
public sealed class Simulation
{
    private readonly SimulationOptions _options;
    private readonly Scheduler _scheduler;
    private readonly Journal _journal;

    private Simulation(SimulationOptions options)
    {
        _options = options;
        _scheduler = new Scheduler(Wire.Platform.Time.From(options.Uptime));
        _journal = new Journal(_scheduler, options.Trace);

        // Generators with neighbouring seeds start out alike, so the seed is scattered first.
        Random = new Random((int)((ulong)options.Seed * 0x9E3779B97F4A7C15 >> 33));
        Network = new SimulatedNetwork(_scheduler, _journal, new Random(Random.Next()));
        Time = new VirtualTimeProvider(_scheduler);
    }

    /// <summary>The hosts and their links.</summary>
    public SimulatedNetwork Network { get; }

    /// <summary>The virtual clock, for the application's own timers and timeouts.</summary>
    public TimeProvider Time { get; }

    /// <summary>Seeded randomness, for the application's own choices.</summary>
    public Random Random { get; }

    /// <summary>The virtual time since the start.</summary>
    public TimeSpan Elapsed => Wire.Platform.Time.ToSpan(_scheduler.Now - _scheduler.Start);

    /// <summary>Runs a test with default options.</summary>
    /// <inheritdoc cref="RunAsync(SimulationOptions, Func{Simulation, Task})"/>
    public static Task RunAsync(int seed, Func<Simulation, Task> test) => RunAsync(new SimulationOptions { Seed = seed }, test);

    /// <summary>Runs a test on a thread of its own until its task ends. Nodes that are still running then are abandoned. Any thread.</summary>
    /// <exception cref="ArgumentException">An argument is null, the time limit is not positive, or the uptime is negative.</exception>
    /// <exception cref="SimulationException">The test threw, could never finish, passed its time limit, or left the thread.</exception>
    public static Task RunAsync(SimulationOptions options, Func<Simulation, Task> test)
    {
        ArgumentNullException.ThrowIfNull(options);
        ArgumentNullException.ThrowIfNull(test);
        ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(options.TimeLimit, TimeSpan.Zero);
        ArgumentOutOfRangeException.ThrowIfLessThan(options.Uptime, TimeSpan.Zero);
        return Task.Factory.StartNew(
            () => new Simulation(options).Run(test),
            CancellationToken.None,
            TaskCreationOptions.LongRunning | TaskCreationOptions.RunContinuationsAsynchronously | TaskCreationOptions.DenyChildAttach,
            TaskScheduler.Default);
    }

    /// <summary>Lets virtual time pass.</summary>
    /// <exception cref="ArgumentOutOfRangeException">The duration is negative.</exception>
    public Task DelayAsync(TimeSpan duration)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(duration, TimeSpan.Zero);
        _scheduler.Enter();

        // Task.Delay would round down to whole milliseconds.
        var elapsed = new TaskCompletionSource();
        _scheduler.After(Wire.Platform.Time.From(duration), _ => elapsed.SetResult());
        return elapsed.Task;
    }

    /// <summary>How often a fault has really happened so far. A test of loss should assert that there was some.</summary>
    /// <exception cref="ArgumentOutOfRangeException">The value names no fault.</exception>
    public long Count(Fault fault) => Enum.IsDefined(fault) ? _journal.Count(fault) : throw new ArgumentOutOfRangeException(nameof(fault));

    /// <summary>Adds a line to the trace, if there is one.</summary>
    public void Log(string message)
    {
        _scheduler.Enter();
        _journal.Write($"{message}");
    }

    private void Run(Func<Simulation, Task> test)
    {
        try
        {
            Task? running = null;
            new TestContext(_scheduler).Send(_ => running = test(this), null);
            while (!running!.IsCompleted)
            {
                Step();
            }

            _scheduler.ThrowIfEscaped();
            running.GetAwaiter().GetResult();
        }
        catch (Exception exception)
        {
            throw new SimulationException(_options.Seed, Elapsed, exception);
        }
    }

    private void Step()
    {
        bool progressed = _scheduler.RunNext();
        _scheduler.ThrowIfEscaped();
        if (!progressed)
        {
            throw new InvalidOperationException(
                "The test is waiting, but nothing is left to happen. It awaits something that never comes, or something outside " +
                "the simulation, such as Task.Run or a Task.Delay that does not use Simulation.Time.");
        }

        if (Elapsed > _options.TimeLimit)
        {
            throw new TimeoutException($"The test is still waiting at its time limit of {_options.TimeLimit}. SimulationOptions.TimeLimit sets it.");
        }
    }
}
