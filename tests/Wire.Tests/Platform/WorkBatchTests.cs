using Wire.Platform.Linux;
using Wire.Primitives;
using Wire.Selector;
using Wire.Tests.Harness;

namespace Wire.Tests.Platform;

/// <summary>The test stands in for the loop, and tells the time itself.</summary>
public class WorkBatchTests
{
    private const long Start = Time.Second;

    private readonly TappedPlatform _platform = new(BackEnds.Create(BackEnd.Portable));
    private readonly WorkBatcher _batcher;
    private int _wakes;

    public WorkBatchTests()
    {
        _batcher = new WorkBatcher(_platform);
        _platform.Waking += () => Interlocked.Increment(ref _wakes);
        _batcher.BeginTurn(isBusy: true, Start);
    }

    [NodeFact]
    public async Task Work_of_a_turn_runs_in_order_on_one_thread_and_then_wakes_the_loop_once()
    {
        List<(int Number, int Thread, int Wakes)> seen = [];
        void See(int number) => seen.Add((number, Environment.CurrentManagedThreadId, _wakes));
        foreach (int number in Enumerable.Range(0, 50))
        {
            Gather(() =>
            {
                See(number);
                WorkBatch.CurrentOf(_platform).TryHoldWake();
                WorkBatch.CurrentOf(_platform).TryAdd(new Work(() => See(50 + number)));
            });
        }

        _batcher.EndTurn(Start);

        await NodeTest.Eventually(() => _wakes > 0);
        seen.Should().Equal(Enumerable.Range(0, 100).Select(number => (number, seen[0].Thread, 0)));
        _batcher.EndTurn(Start + WorkBatcher.LongestBatch).Should().Be(Time.Never);
        _wakes.Should().Be(1);
    }

    [NodeTheory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Work_that_blocks_holds_up_neither_the_rest_nor_its_wake(bool loopEnds)
    {
        TaskCompletionSource entered = new(TaskCreationOptions.RunContinuationsAsynchronously), second = new(), third = new();
        var stillBatches = new TaskCompletionSource<bool>();
        Gather(() =>
        {
            WorkBatch batch = WorkBatch.CurrentOf(_platform);
            batch.TryHoldWake();
            entered.SetResult();
            Task.WaitAll([second.Task, third.Task], NodeTest.Patience);
            stillBatches.SetResult(batch.TryHoldWake() || batch.TryAdd(new Work(() => { })));
        });
        Gather(second.SetResult);
        long due = _batcher.EndTurn(Start);
        due.Should().Be(Start + WorkBatcher.LongestBatch);
        await entered.Task;
        _batcher.EndTurn(due - 1).Should().Be(due);
        Gather(third.SetResult);
        (_wakes, second.Task.IsCompleted).Should().Be((0, false));

        if (loopEnds)
        {
            _batcher.Stop();
        }
        else
        {
            _batcher.EndTurn(due).Should().Be(Time.Never);
        }

        (await stillBatches.Task).Should().BeFalse();
        (_wakes, second.Task.IsCompleted, third.Task.IsCompleted).Should().Be((1, true, true));
        GathersAt(due + WorkBatcher.Pause - 1).Should().Be(loopEnds);
        GathersAt(due + WorkBatcher.Pause).Should().BeTrue();
    }

    [NodeFact]
    public async Task One_item_leaves_no_context_to_the_next()
    {
        var local = new AsyncLocal<int>();
        var seen = new TaskCompletionSource<(int, SynchronizationContext)>();
        Gather(() =>
        {
            local.Value = 1;
            SynchronizationContext.SetSynchronizationContext(new SynchronizationContext());
        });
        Gather(() => seen.SetResult((local.Value, SynchronizationContext.Current)));

        _batcher.EndTurn(Start);

        (await seen.Task).Should().Be((0, null));
    }

    [NodeFact]
    public async Task Turn_with_very_much_work_leaves_it_all_to_the_pool()
    {
        int gathered = 0, done = 0;

        while (gathered < 100_000 && _batcher.TryGather(new Work(() => Interlocked.Increment(ref done))))
        {
            gathered++;
        }

        gathered.Should().Be(256);
        await NodeTest.Eventually(() => done == gathered);
    }

    [Theory]
    [InlineData(0, true)]
    [InlineData(1, false)]
    public void Long_turn_pauses_the_gathering(long excess, bool gathers)
    {
        long end = Start + WorkBatcher.LongestTurn + excess;

        _batcher.EndTurn(end);

        GathersAt(end).Should().Be(gathers);
    }

    [Fact]
    public void Loop_that_is_not_busy_gathers_nothing()
    {
        _batcher.BeginTurn(isBusy: false, Start);

        _batcher.TryGather(new Work(() => { })).Should().BeFalse();
    }

    private void Gather(Action action) => _batcher.TryGather(new Work(action)).Should().BeTrue();

    private bool GathersAt(long now)
    {
        _batcher.BeginTurn(isBusy: true, now);
        return _batcher.TryGather(new Work(() => { }));
    }
}
