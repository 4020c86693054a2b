namespace Wire.Testing.Tests;

public class UnhandledExceptionTests
{
    private static readonly Dictionary<string, Func<Simulation, Task>> Throwers = new()
    {
        ["handler"] = sim => MeetAsync(sim, node => node.LivenessChanged += (_, _) => Throw()),
        ["async handler"] = sim =>
            MeetAsync(sim, node => node.LivenessChanged += async (_, _) => await ThrowLaterAsync(sim)),
        ["async handler, before it waits"] = sim =>
            MeetAsync(sim, node => node.LivenessChanged += async (_, _) => await ThrowAtOnceAsync()),
        ["async handler, as the test ends"] = sim =>
        {
            var resumed = new TaskCompletionSource();
            _ = MeetAsync(sim, node => node.LivenessChanged += async (_, _) =>
            {
                await sim.Seconds(1);
                _ = resumed.TrySetResult() && Throw();
            });
            return resumed.Task;
        },
        ["task from a handler"] = sim =>
            MeetAsync(sim, node => node.LivenessChanged += (sender, change) => _ = ThrowLaterAsync(sim)),
        ["task from an inline receiver"] = sim =>
            MeetAsync(sim, options: new() { InlineReceiver = message => _ = ThrowLaterAsync(sim) }),
        ["inline receiver"] = sim => MeetAsync(sim, options: new() { InlineReceiver = _ => Throw() }),
        ["admit"] = sim => MeetAsync(sim, options: new() { Admit = _ => Throw() }),
        ["timer"] = sim => FireAsync(sim, _ => Throw()),
        ["async timer"] = sim => FireAsync(sim, async _ => await ThrowLaterAsync(sim)),
        ["task from a timer"] = sim => FireAsync(sim, state => _ = ThrowLaterAsync(sim)),
        ["task"] = sim => StartAsync(sim, () => _ = ThrowLaterAsync(sim)),
        ["task in WhenAll"] = sim => StartAsync(sim, () => _ = Task.WhenAll(ThrowLaterAsync(sim), sim.Seconds(2))),
        ["async void"] = sim => StartAsync(sim, async () => await ThrowLaterAsync(sim)),
        ["task, as the test ends"] = sim =>
        {
            _ = ThrowAtOnceAsync();
            return Task.CompletedTask;
        },
        ["async void, as the test ends"] = sim =>
        {
            new Action(async () => await ThrowAtOnceAsync())();
            return Task.CompletedTask;
        },
        ["handler, as the test ends"] = sim =>
        {
            var raised = new TaskCompletionSource();
            _ = MeetAsync(sim, node => node.LivenessChanged += (_, _) => _ = raised.TrySetResult() && Throw());
            return raised.Task;
        },
        ["handler of a node that is then paused"] = sim => MeetAsync(sim, node => node.LivenessChanged += (_, _) =>
        {
            sim.Pause(node, TimeSpan.FromMinutes(5));
            Throw();
        }),
        ["task that a running node holds"] = sim =>
        {
            Task held = ThrowLaterAsync(sim);
            return MeetAsync(sim, node => node.LivenessChanged += (_, _) => GC.KeepAlive(held));
        },
        ["task that is collected during the run"] = async sim =>
        {
            await StartAsync(sim, () => _ = ThrowLaterAsync(sim));
            GC.Collect();
            GC.WaitForPendingFinalizers();
        },
        ["task that has grown old"] = async sim =>
        {
            Task held = ThrowLaterAsync(sim);
            GC.Collect();
            GC.Collect();
            await sim.Seconds(5);
            GC.KeepAlive(held);
        },
    };

    public static TheoryData<string> Sources => [.. Throwers.Keys];

    [Theory]
    [MemberData(nameof(Sources))]
    public async Task Unhandled_exception_fails_the_run_with_its_seed(string source)
    {
        SimulationException failure = await FailureOf(sim =>
        {
            sim.AllowUnhandled<ArithmeticException>();
            return Throwers[source](sim);
        });

        failure.InnerException.Should().BeOfType<FormatException>();
        failure.Message.Should().Match("Seed 7 failed*: planted*AllowUnhandled<FormatException>*");
    }

    [Theory]
    [MemberData(nameof(Sources))]
    public Task Allowed_exception_lets_the_run_go_on(string source) => Simulation.RunAsync(7, sim =>
    {
        sim.AllowUnhandled<SystemException>();
        return Throwers[source](sim);
    });

    [Fact]
    public Task Exception_that_is_caught_or_observed_is_no_failure() => Simulation.RunAsync(7, async sim =>
    {
        Task awaited = ThrowLaterAsync(sim), inspected = ThrowLaterAsync(sim);
        _ = Record.ExceptionAsync(() => ThrowLaterAsync(sim));
        await sim.Seconds(5);
        GC.Collect();

        await Assert.ThrowsAsync<FormatException>(() => awaited);
        inspected.Exception.Should().NotBeNull();
    });

    [Fact]
    public async Task Task_that_the_test_hands_out_may_be_awaited_after_the_run()
    {
        Task handedOut = null;
        await Simulation.RunAsync(7, sim => StartAsync(sim, () => handedOut = ThrowLaterAsync(sim)));

        await Assert.ThrowsAsync<FormatException>(() => handedOut);
    }

    [Theory]
    [InlineData("cancel")]
    [InlineData("dispose")]
    [InlineData("crash")]
    public Task Background_work_may_end_by_cancellation_or_with_its_node(string end) => Simulation.RunAsync(7, async sim =>
    {
        WireNode node = sim.StartNode(), peer = sim.StartNode();
        WireNodeHandle handle = node.GetHandle(peer.Address);
        using var stop = new CancellationTokenSource();
        Task[] work =
        [
            RepeatAsync(() => node.ReceiveAsync(stop.Token).AsTask()),
            RepeatAsync(() => handle.SendAsync(new byte[1], stop.Token).AsTask()),
            RepeatAsync(async () => await handle.RequestAsync(new byte[1], stop.Token)),
        ];
        await sim.Seconds(3);

        Action finish = end switch { "cancel" => stop.Cancel, "dispose" => node.Dispose, _ => () => sim.Crash(node) };
        finish();
        await sim.Seconds(20);

        work.Should().OnlyContain(task => task.IsFaulted || task.IsCanceled);

        async Task RepeatAsync(Func<Task> step)
        {
            while (true)
            {
                await step();
                await sim.Seconds(1);
            }
        }
    });

    [Fact]
    public async Task Stuck_test_reports_the_first_task_that_died_and_when()
    {
        SimulationException failure = await FailureOf(async sim =>
        {
            Task held = ThrowLaterAsync(sim, "first");
            await sim.Seconds(5);
            _ = ThrowLaterAsync(sim, "second");
            await new TaskCompletionSource().Task;
            await held;
        });

        failure.InnerException.Message.Should().Be("first");
        failure.Message.Should().Match("Seed 7 failed after 1.000000 *nothing is left to happen*");
    }

    [Fact]
    public async Task Failed_test_keeps_its_own_exception_and_mentions_the_task()
    {
        SimulationException failure = await FailureOf(async sim =>
        {
            await Throwers["task"](sim);
            throw new ArithmeticException("own");
        });

        failure.InnerException.Should().BeOfType<ArithmeticException>();
        failure.Message.Should().Match("*own*nothing awaited*planted*");
    }

    [Fact]
    public async Task Parallel_runs_each_report_only_their_own_task()
    {
        IEnumerable<int> seeds = Enumerable.Range(0, 40);

        Exception[] failures = await Task.WhenAll(seeds.Select(seed => Record.ExceptionAsync(() =>
            Simulation.RunAsync(seed, async sim =>
            {
                Task work = ThrowLaterAsync(sim, $"{seed}");
                await (seed % 2 == 0 ? Record.ExceptionAsync(() => work) : sim.Seconds(5));
            }))));

        failures.Select(failure => failure?.InnerException.Message)
            .Should().Equal(seeds.Select(seed => seed % 2 == 0 ? null : $"{seed}"));
    }

    [Fact]
    public async Task Abandoned_node_can_be_collected()
    {
        var abandoned = new WeakReference(null);
        await Simulation.RunAsync(7, sim => MeetAsync(sim, node => abandoned.Target = node));

        GC.Collect();

        abandoned.IsAlive.Should().BeFalse();
    }

    private static Task<SimulationException> FailureOf(Func<Simulation, Task> test) =>
        Assert.ThrowsAsync<SimulationException>(() => Simulation.RunAsync(7, test));

    private static bool Throw() => throw new FormatException("planted");

    private static async Task ThrowAtOnceAsync() => await Task.FromResult(Throw());

    private static async Task ThrowLaterAsync(Simulation sim, string message = "planted")
    {
        await sim.Seconds(1);
        throw new FormatException(message);
    }

    private static Task StartAsync(Simulation sim, Action start)
    {
        start();
        return sim.Seconds(5);
    }

    private static Task FireAsync(Simulation sim, TimerCallback callback) =>
        StartAsync(sim, () => sim.Time.CreateTimer(callback, null, TimeSpan.Zero, Timeout.InfiniteTimeSpan));

    private static Task MeetAsync(Simulation sim, Action<WireNode> prepare = null, WireOptions options = null)
    {
        WireNode node = sim.StartNode(options);
        prepare?.Invoke(node);
        sim.StartNode().GetHandle(node.Address).TrySend([1]);
        return sim.Seconds(5);
    }
}
