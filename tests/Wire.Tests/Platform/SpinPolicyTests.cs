using Wire.Platform.Linux;
using Wire.Primitives;

namespace Wire.Tests.Platform;

public class SpinPolicyTests
{
    private readonly SpinPolicy _policy = new();

    [Theory]
    [InlineData(SpinPolicy.LongestSpin, true, true)]
    [InlineData(SpinPolicy.LongestSpin + 1, true, false)]
    [InlineData(1, false, false)]
    public void Loop_spins_only_after_a_short_wait_that_brought_work(long waited, bool foundWork, bool spins)
    {
        _policy.ShouldSpin(0).Should().BeFalse();
        _policy.OnWaited(1, foundWork: true);

        _policy.OnWaited(waited, foundWork);

        _policy.ShouldSpin(0).Should().Be(spins);
    }

    [Theory]
    [InlineData(999, 1)]
    [InlineData(3 * Time.Millisecond, 0.05)]
    public void Slow_yields_take_a_twentieth_of_the_time(long took, double share)
    {
        const long Duration = 100 * Time.Second;
        long yielding = 0;
        _policy.OnWaited(1, foundWork: true);

        for (long now = 0; now < Duration; now += took)
        {
            if (_policy.ShouldSpin(now))
            {
                _policy.OnYielded(took, now + took);
                yielding += took;
            }
        }

        ((double)yielding / Duration).Should().BeApproximately(share, 0.005);
    }

    [Fact]
    public void Pause_of_the_process_is_soon_forgotten()
    {
        _policy.OnWaited(1, foundWork: true);

        _policy.OnYielded(60 * Time.Second, now: 100 * Time.Second);

        _policy.ShouldSpin((100 * Time.Second) + Time.Millisecond).Should().BeTrue();
    }
}
