using Wire.Primitives;
using Wire.Testing.Tests.Platform;

namespace Wire.Testing.Tests;

public class SimulationTests
{
    [Fact]
    public Task Timers_and_timeouts_run_in_virtual_time_on_one_thread() => Simulation.RunAsync(1, async sim =>
    {
        int thread = Environment.CurrentManagedThreadId;
        var start = sim.Time.GetUtcNow();
        using var periodic = new PeriodicTimer(TimeSpan.FromMinutes(1), sim.Time);
        await periodic.WaitForNextTickAsync();
        await periodic.WaitForNextTickAsync();
        using var timeout = new CancellationTokenSource(TimeSpan.FromMinutes(3), sim.Time);
        await Assert.ThrowsAsync<TaskCanceledException>(() => Task.Delay(TimeSpan.FromMinutes(30), sim.Time, timeout.Token));

        sim.Elapsed.Should().Be(TimeSpan.FromMinutes(5)).And.Be(sim.Time.GetUtcNow() - start);
        Environment.CurrentManagedThreadId.Should().Be(thread);
    });

    [Fact]
    public Task Changed_timer_fires_only_at_its_new_time() => Simulation.RunAsync(1, async sim =>
    {
        var fired = new List<double>();
        using var timer = sim.Time.CreateTimer(_ => fired.Add(sim.Elapsed.TotalSeconds), null, TimeSpan.FromSeconds(1), TimeSpan.Zero);
        timer.Change(TimeSpan.FromSeconds(2), Timeout.InfiniteTimeSpan);
        await sim.Seconds(10);

        fired.Should().Equal(2);
    });

    [Fact]
    public Task Idle_loop_sleeps_until_its_deadline_on_a_clock_that_starts_late() =>
        Simulation.RunAsync(new SimulationOptions { Uptime = TimeSpan.FromDays(50) }, async sim =>
        {
            long deadline = Time.From(TimeSpan.FromDays(50)) + (5 * Time.Second);
            var process = new BareProcess(sim);
            process.Deadline = () => process.Platform.Now < deadline ? deadline : Time.Never;
            await sim.Seconds(10);

            process.Turns.Should().HaveCount(2);
            process.Turns[1].Should().BeInRange(deadline, deadline + (2 * Time.Millisecond));
        });

    [Fact]
    public async Task Failure_names_its_seed_and_keeps_its_cause()
    {
        var failure = await Assert.ThrowsAsync<SimulationException>(() => Simulation.RunAsync(42, async sim =>
        {
            await sim.Seconds(2);
            throw new FormatException("wrong");
        }));

        failure.Seed.Should().Be(42);
        failure.Message.Should().Be("Seed 42 failed after 2.000000 simulated seconds: wrong");
        failure.InnerException.Should().BeOfType<FormatException>();
    }

    [Fact]
    public Task Deadlock_is_reported() => Fails("*nothing is left to happen*", sim => new TaskCompletionSource().Task);

    [Fact]
    public Task Endless_test_is_stopped_at_the_time_limit() => Fails("*time limit*", sim => sim.DelayAsync(TimeSpan.FromHours(2)));

    [Fact]
    public Task Spinning_event_loop_is_reported() => Fails("*spins*", sim =>
    {
        _ = new BareProcess(sim) { Deadline = () => 0 };
        return sim.Seconds(60);
    });

    [Fact]
    public Task Continuation_from_another_thread_is_reported() => Fails("*left the simulation's thread*", async sim =>
    {
        var elsewhere = new TaskCompletionSource();
        using var timer = sim.Time.CreateTimer(_ => OnAnotherThread(elsewhere.SetResult), null, TimeSpan.Zero, TimeSpan.Zero);
        await elsewhere.Task;
    });

    [Fact]
    public Task Use_from_another_thread_fails_the_run_even_if_it_is_caught() => Fails("*left the simulation's thread*", sim =>
    {
        OnAnotherThread(() => Record.Exception(() => sim.Network.AddHost()));
        return Task.CompletedTask;
    });

    [Fact]
    public Task Bad_input_is_named() => Simulation.RunAsync(1, sim =>
    {
        var host = sim.Network.AddHost("host2");
        sim.Network.AddHost().Name.Should().Be("host3");

        Assert.Throws<ArgumentException>("name", () => sim.Network.AddHost("HOST2"));
        Assert.Throws<ArgumentException>("address", () => sim.Network.AddHost(address: host.Address));
        Assert.Throws<ArgumentOutOfRangeException>("Loss", () => new Link { Loss = 30 });
        Assert.Throws<ArgumentOutOfRangeException>("Delay", () => new Link { Delay = TimeSpan.FromSeconds(-1) });
        return Task.CompletedTask;
    });

    private static void OnAnotherThread(Action action)
    {
        var thread = new Thread(() => action());
        thread.Start();
        thread.Join();
    }

    private static async Task Fails(string message, Func<Simulation, Task> test) =>
        await FluentActions.Awaiting(() => Simulation.RunAsync(1, test)).Should().ThrowAsync<SimulationException>().WithMessage(message);
}
