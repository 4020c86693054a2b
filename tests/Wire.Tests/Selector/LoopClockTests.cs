using Wire.Primitives;
using Wire.Selector;
using Wire.Tests.Hostile;

namespace Wire.Tests.Selector;

public class LoopClockTests
{
    [Fact]
    public void Turn_of_many_short_tasks_counts_for_100_ms_in_all()
    {
        var platform = new MockPlatform(seed: 1);
        var clock = new LoopClock(platform);

        for (int task = 0; task < 200; task++)
        {
            platform.Now += 20 * Time.Millisecond;
            clock.Tick();
        }

        clock.Now.Should().Be(100 * Time.Millisecond);
    }

    [Fact]
    public void Sleep_counts_in_full_and_deadlines_move_by_what_did_not_count()
    {
        var platform = new MockPlatform(seed: 1);
        var clock = new LoopClock(platform);
        platform.Now += 5 * Time.Second;
        clock.Tick();

        platform.Now = clock.SleepUntil(clock.Now + Time.Second);
        clock.Tick();

        platform.Now.Should().Be(6 * Time.Second);
        clock.Now.Should().Be(1_100 * Time.Millisecond);
    }
}
