using Wire.Testing.Tests.FieldFaults;
using static Wire.Testing.Tests.Channels.Scene;

namespace Wire.Testing.Tests.Channels;

/// <summary>Handlers are ordinary async code, which the simulator runs on its thread and in its time.</summary>
public class SimulatedHandlerTests
{
    [Fact]
    public async Task Handlers_that_yield_wait_and_call_others_repeat_from_a_seed()
    {
        List<string> first = await RecordAsync(seed: 1);

        first.Should().HaveCount(3 * 20 * 5);
        (await RecordAsync(seed: 1)).Should().Equal(first);
        (await RecordAsync(seed: 2)).Should().NotEqual(first);
    }

    [Fact]
    public async Task Handler_that_throws_with_no_caller_to_tell_fails_the_simulation()
    {
        SimulationException failure = await Assert.ThrowsAsync<SimulationException>(() => PlayAsync(async scene =>
        {
            scene.Bob.Node.Serve("faulty", (_, _) => throw new FormatException("a bug in the handler"));
            await scene.Peer.Service("faulty").SendNumbersAsync(0, 1);
            await scene.Seconds(1);
        }));

        failure.ToString().Should().Contain("a bug in the handler");
    }

    [Fact]
    public Task Handler_does_not_see_what_an_earlier_one_left_in_its_context() => PlayAsync(async scene =>
    {
        var local = new AsyncLocal<int>();
        List<int> seen = [];
        scene.Bob.Node.Serve("local", (_, _) =>
        {
            seen.Add(local.Value++);
            return default;
        });

        await scene.Peer.Service("local").SendNumbersAsync(0, 3);

        await scene.Seconds(1);
        seen.Should().Equal(0, 0, 0);
    });

    private static async Task<List<string>> RecordAsync(int seed)
    {
        List<string> steps = [];
        await Simulation.RunAsync(seed, async sim =>
        {
            int thread = Environment.CurrentManagedThreadId;
            sim.Network.SetLinks(Stage.Clear with { Loss = 0.1 });
            (WireNode middle, WireNode last) = (sim.StartNode(), sim.StartNode());
            last.ServeEcho();
            middle.Serve("steps", async (message, token) =>
            {
                Note("start");
                await Task.Yield();
                Note("yield");
                var signal = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
                using ITimer timer = sim.Time.CreateTimer(_ => signal.SetResult(), null, TimeSpan.FromSeconds(0.01), TimeSpan.Zero);
                await signal.Task;
                Note("signal");
                await Task.Delay(TimeSpan.FromMilliseconds(sim.Random.Next(50)), sim.Time, token);
                Note("delay");
                await middle.GetHandle(last.Address).Service("echo").ShouldEchoAsync();
                Note("request");
                await (message.IsRequest ? message.ReplyAsync(message.Payload, token) : default);

                void Note(string step)
                {
                    Environment.CurrentManagedThreadId.Should().Be(thread);
                    steps.Add($"{sim.Elapsed} {message.Payload.Number()} {step}");
                }
            });

            await Task.WhenAll(Enumerable.Range(0, 3).Select(async caller =>
            {
                WireService service = sim.StartNode().GetHandle(middle.Address).Service("steps");
                await service.SendNumbersAsync(caller * 20, 10);
                await Task.WhenAll(Enumerable.Range((caller * 20) + 10, 10).Select(number => service.AskAsync(number)));
            }));
        });
        return steps;
    }
}
