using System.Runtime.CompilerServices;
using Wire.Diagnostics;
using Wire.Node;
using Wire.Primitives;
using Wire.Security;
using Wire.Testing.Platform;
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
    private readonly ExceptionWatch _watch;
    private readonly Dictionary<WireNode, (SimulatedPlatform Process, WireOptions Options)> _nodes = [];

    private Simulation(SimulationOptions options, DroppedTasks tasks)
    {
        _options = options;
        _scheduler = new Scheduler(Primitives.Time.From(options.Uptime));
        _journal = new Journal(_scheduler, options.Trace);
        _watch = new ExceptionWatch(_scheduler, tasks);

        // Generators with neighbouring seeds start out alike, so the seed is scattered first.
        Random = new Random((int)((ulong)options.Seed * 0x9E3779B97F4A7C15 >> 33));
        Network = new SimulatedNetwork(_scheduler, _journal, _watch, new Random(Random.Next()));
        Time = new VirtualTimeProvider(_scheduler, _watch);
    }

    /// <summary>The hosts and their links.</summary>
    public SimulatedNetwork Network { get; }

    /// <summary>The virtual clock, for the application's own timers and timeouts.</summary>
    public TimeProvider Time { get; }

    /// <summary>Seeded randomness, for the application's own choices.</summary>
    public Random Random { get; }

    /// <summary>The virtual time since the start.</summary>
    public TimeSpan Elapsed => _scheduler.Elapsed;

    /// <summary>Runs a test with default options.</summary>
    /// <inheritdoc cref="RunAsync(SimulationOptions, Func{Simulation, Task})"/>
    public static Task RunAsync(int seed, Func<Simulation, Task> test) =>
        RunAsync(new SimulationOptions { Seed = seed }, test);

    /// <summary>
    /// Runs a test on a thread of its own until its task ends. Nodes that are still running then are abandoned. Any
    /// thread.
    /// </summary>
    /// <exception cref="ArgumentException">
    /// An argument is null, the time limit is not positive, or the uptime is negative.
    /// </exception>
    /// <exception cref="SimulationException">
    /// The test threw, could never finish, passed its time limit, or left the thread. Or a callback threw, or a task
    /// that nothing awaited: see <see cref="AllowUnhandled{TException}"/>.
    /// </exception>
    public static Task RunAsync(SimulationOptions options, Func<Simulation, Task> test)
    {
        ArgumentNullException.ThrowIfNull(options);
        ArgumentNullException.ThrowIfNull(test);
        ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(options.TimeLimit, TimeSpan.Zero);
        ArgumentOutOfRangeException.ThrowIfLessThan(options.Uptime, TimeSpan.Zero);
        return Task.Factory.StartNew(
            () => Run(options, test),
            CancellationToken.None,
            TaskCreationOptions.LongRunning
                | TaskCreationOptions.RunContinuationsAsynchronously
                | TaskCreationOptions.DenyChildAttach,
            TaskScheduler.Default);
    }

    /// <summary>Starts a node on a new host of its own.</summary>
    /// <inheritdoc cref="StartNode(SimulatedHost, WireOptions?)"/>
    public WireNode StartNode(WireOptions? options = null) => StartNode(Network.AddHost(), options);

    /// <summary>
    /// Starts a node. A loopback address in <see cref="WireOptions.Listen"/> stands for the host's first address.
    /// </summary>
    /// <exception cref="ArgumentException">
    /// An option is bad, <see cref="WireOptions.Selector"/> is set, or the host is of another simulation.
    /// </exception>
    /// <exception cref="WireException">The address is not the host's, or the port is taken.</exception>
    public WireNode StartNode(SimulatedHost host, WireOptions? options = null)
    {
        if (options?.Selector is not null)
        {
            throw new ArgumentException(
                "A SelectorManager runs on the real network, so a simulated node cannot use one.", nameof(options));
        }

        var process = new SimulatedPlatform(Network.Checked(host));
        options = (options ?? new WireOptions()) with { Key = options?.Key ?? DrawKey(process) };
        var logger = new TraceLogger(_journal, _watch, host.Name, options.LoggerFactory);
        WireNode node = WireNode.Start(options with { LoggerFactory = logger }, process);
        _nodes.Add(node, (process, options with { Listen = process.Bound.ToString() }));
        _journal.Write($"{host} starts {node.Address}");
        return node;
    }

    /// <summary>The host that a node runs or ran on.</summary>
    /// <exception cref="ArgumentException">This simulation did not start the node.</exception>
    public SimulatedHost HostOf(WireNode node) => ProcessOf(node).Host;

    /// <summary>
    /// Kills a node: it tells no peer, its connections are reset and its port is free at once. To code that still holds
    /// it, it looks disposed. For a power cut, partition its host first.
    /// </summary>
    /// <exception cref="ArgumentException">This simulation did not start the node.</exception>
    public void Crash(WireNode node)
    {
        SimulatedPlatform process = ProcessOf(node);
        if (process.IsRunning)
        {
            _journal.Record(Fault.Crash, process.Host);
            process.Crash();
            node.Dispose();
        }
    }

    /// <summary>
    /// Starts a new node with the host, port, key and options of an old one, which is crashed if it still runs.
    /// </summary>
    /// <exception cref="ArgumentException">This simulation did not start the node.</exception>
    /// <exception cref="WireException">Another node has taken the port.</exception>
    public WireNode Restart(WireNode node)
    {
        Crash(node);
        _journal.Record(Fault.Restart, HostOf(node));
        return StartNode(HostOf(node), _nodes[node].Options);
    }

    /// <summary>
    /// Freezes a node's loop and its callbacks, as a debugger would. Its sockets go on filling, and the test goes on
    /// running.
    /// </summary>
    /// <exception cref="ArgumentException">
    /// This simulation did not start the node, or the duration is negative.
    /// </exception>
    public void Pause(WireNode node, TimeSpan duration)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(duration, TimeSpan.Zero);
        SimulatedPlatform process = ProcessOf(node);
        _journal.Record(Fault.Pause, process.Host);
        process.Pause(Primitives.Time.From(duration));
    }

    /// <summary>Lets virtual time pass.</summary>
    /// <exception cref="ArgumentOutOfRangeException">The duration is negative.</exception>
    public Task DelayAsync(TimeSpan duration)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(duration, TimeSpan.Zero);
        _scheduler.Enter();

        // Task.Delay would round down to whole milliseconds.
        var elapsed = new TaskCompletionSource();
        _scheduler.After(Primitives.Time.From(duration), _ => elapsed.SetResult());
        return elapsed.Task;
    }

    /// <summary>
    /// How often a fault has really happened so far. A test of loss should assert that there was some.
    /// </summary>
    /// <exception cref="ArgumentOutOfRangeException">The value names no fault.</exception>
    public long Count(Fault fault) =>
        Enum.IsDefined(fault) ? _journal.Count(fault) : throw new ArgumentOutOfRangeException(nameof(fault));

    /// <summary>
    /// From now on, lets an event handler, an <see cref="InlineReceiver"/>, <see cref="WireOptions.Admit"/>, a timer's
    /// callback, an async void method or a task that nothing awaits throw this exception without failing the run.
    /// Cancellation, and the exceptions that say that a node was disposed, are always allowed.
    /// </summary>
    /// <typeparam name="TException">The type that the test expects. Types derived from it are allowed too.</typeparam>
    public void AllowUnhandled<TException>()
        where TException : Exception
    {
        _scheduler.Enter();
        _watch.Allow(typeof(TException));
    }

    /// <summary>Adds a line to the trace, if there is one.</summary>
    public void Log(string message)
    {
        _scheduler.Enter();
        _journal.Write($"{message}");
    }

    internal SimulatedPlatform ProcessOf(WireNode node)
    {
        ArgumentNullException.ThrowIfNull(node);
        _scheduler.Enter();
        return _nodes.TryGetValue(node, out var entry)
            ? entry.Process
            : throw new ArgumentException("This simulation did not start the node.", nameof(node));
    }

    // It is never handed out, so a key that follows from a seed cannot end up on a real network.
    private static NodeKey DrawKey(SimulatedPlatform process)
    {
        Span<byte> seed = stackalloc byte[32];
        process.FillRandom(seed);
        return new NodeKey(P256Key.FromSeed(seed));
    }

    private static void Run(SimulationOptions options, Func<Simulation, Task> test)
    {
        using var tasks = new DroppedTasks();
        Failure? failure = RunAndAbandon(options, tasks, test);
        if (tasks.FindFirst() is { } dropped)
        {
            failure = failure?.With(dropped) ?? dropped;
        }

        // A task that the test stored outside itself may yet be awaited, so it must never look dropped.
        GC.KeepAlive(test);
        if (failure is not null)
        {
            throw new SimulationException(options.Seed, failure);
        }
    }

    // Not inlined, so that nothing on the stack holds the simulation afterwards.
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static Failure? RunAndAbandon(SimulationOptions options, DroppedTasks tasks, Func<Simulation, Task> test)
    {
        var simulation = new Simulation(options, tasks);
        simulation._watch.Start();
        Failure? failure = simulation.RunToEnd(test);
        simulation._watch.Stop();
        foreach (var (node, (process, _)) in simulation._nodes.ToArray())
        {
            process.FinishLoggingExceptions();
            WireMetrics.Remove(node.Local);
        }

        return simulation._watch.Failure ?? failure;
    }

    private Failure? RunToEnd(Func<Simulation, Task> test)
    {
        try
        {
            Task? running = null;
            new TestContext(_scheduler, _watch).Send(_ => running = test(this), null);
            while (!running!.IsCompleted && _watch.Failure is null)
            {
                if (Step() is { } stuck)
                {
                    return new Failure(stuck, Elapsed) { IsStuck = true };
                }
            }

            _scheduler.ThrowIfEscaped();
            if (running.IsCompleted)
            {
                running.GetAwaiter().GetResult();
            }

            return null;
        }
        catch (Exception exception)
        {
            return new Failure(exception, Elapsed);
        }
    }

    /// <summary>Runs one event, and returns why the test cannot go on, if it cannot.</summary>
    private Exception? Step()
    {
        bool progressed = _scheduler.RunNext();
        _scheduler.ThrowIfEscaped();
        if (!progressed)
        {
            return new InvalidOperationException(
                "The test is waiting, but nothing is left to happen. It awaits something that never comes, or " +
                "something outside the simulation, such as Task.Run or a Task.Delay that does not use " +
                "Simulation.Time.");
        }

        if (Elapsed > _options.TimeLimit)
        {
            return new TimeoutException(
                $"The test is still waiting at its time limit of {_options.TimeLimit}. " +
                "SimulationOptions.TimeLimit sets it.");
        }

        return null;
    }
}
