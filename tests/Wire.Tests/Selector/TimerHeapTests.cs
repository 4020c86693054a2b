using CsCheck;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Tests.Selector;

public class TimerHeapTests
{
    private static readonly Gen<long> Deadlines = Gen.Frequency((5, Gen.Long[0, 100]), (1, Gen.Const(Time.Never)));

    [Fact]
    public void Tasks_come_due_once_each_in_the_order_of_their_latest_deadlines() =>
        Gen.Select(Gen.Select(Gen.Int[0, 29], Deadlines).Array[0, 200], Gen.Long[0, 100]).ForAll(run =>
        {
            var heap = new TimerHeap();
            LoopTask[] tasks = [.. Enumerable.Range(0, 30).Select(_ => new IdleTask())];
            Dictionary<LoopTask, long> model = [];
            foreach ((int index, long deadline) in run.Item1)
            {
                heap.Set(tasks[index], model[tasks[index]] = deadline);
                Assert.Equal((model.Values.Min(), model.Values.Count(set => set < Time.Never)), (heap.Earliest, heap.Count));
            }

            long now = run.Item2;
            while (heap.TakeDue(now) is { } due)
            {
                Assert.Equal(model.Values.Min(), model[due]);
                Assert.InRange(model[due], 0, now);
                model.Remove(due);
            }

            Assert.DoesNotContain(model.Values, deadline => deadline <= now);
        });

    private sealed class IdleTask() : LoopTask(null)
    {
        internal override long Run(long now) => Time.Never;

        internal override void OnFault(Exception exception) => throw exception;
    }
}
