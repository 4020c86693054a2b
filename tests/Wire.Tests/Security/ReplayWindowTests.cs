using CsCheck;
using Wire.Security;

namespace Wire.Tests.Security;

public class ReplayWindowTests
{
    private const int Size = ReplayWindow.Size;

    /// <summary>Runs of numbers, each placed relative to the largest so far, with bounds to ask for afterwards.</summary>
    private static readonly Gen<(int Jump, int Length, int AtMost, int AtLeast)[]> Steps = Gen.Select(
        Gen.OneOf(Gen.Int[-70, 70], Gen.Int[-2200, 2200], Gen.Int[-Size - 1, 1 - Size], Gen.Int[Size - 1, Size + 1]),
        Gen.OneOf(Gen.Int[1, 3], Gen.Int[1, 200]),
        Gen.Int[-2200, 100],
        Gen.Int[-2200, 100]).Array[1, 25];

    [Theory]
    [InlineData(0)]
    [InlineData((1L << 16) - 500)]
    [InlineData((1L << 31) - 500)]
    [InlineData((1L << 32) - 500)]
    [InlineData((1L << 62) - 500)]
    public void Window_agrees_with_a_set_of_everything_added(long start) => Steps.ForAll(steps =>
    {
        var window = new ReplayWindow();
        var added = new HashSet<long>();
        long largest = -1;
        foreach (var step in steps)
        {
            long first = Math.Max(0, Math.Max(largest, start) + step.Jump);
            for (long number = first; number < first + step.Length; number++)
            {
                window.Add(number);
                added.Add(number);
                largest = Math.Max(largest, number);
            }

            long oldest = Math.Max(0, largest - Size + 1);
            long[] near = [.. Enumerable.Range(-5, Size + 70).Select(offset => oldest + offset)];
            Assert.Equal(largest, window.Largest);
            Assert.Equal(near.Where(number => number >= oldest && !added.Contains(number)).ToArray(), near.Where(window.IsFresh).ToArray());
            foreach (var (atMost, atLeast) in new[] { (long.MaxValue, 0), (largest + step.AtMost, largest + step.AtLeast) })
            {
                var expected = near.Where(number => number >= Math.Max(oldest, atLeast) && number <= atMost && added.Contains(number));
                Assert.Equal(expected.Reverse().ToArray(), Walk(window, atMost, atLeast));
            }
        }
    }, cases: 60);

    [Fact]
    public void Empty_window_has_no_run()
    {
        var window = new ReplayWindow();

        (window.Largest, window.IsFresh(0), window.IsFresh(-1), window.TryGetRun(9, 0, out _, out _)).Should().Be((-1, true, false, false));
    }

    [Fact]
    public void Full_window_is_one_run()
    {
        var window = new ReplayWindow();
        for (int number = 0; number <= 5000; number++)
        {
            window.Add(number);
        }

        (window.TryGetRun(long.MaxValue, 0, out long first, out long last), first, last).Should().Be((true, 5001 - Size, 5000));
    }

    // Stepping over the number below each run loses it if the run was not as long as it could be.
    private static long[] Walk(ReplayWindow window, long atMost, long atLeast)
    {
        var numbers = new List<long>();
        for (; window.TryGetRun(atMost, atLeast, out long first, out long last); atMost = first - 2)
        {
            numbers.AddRange(Enumerable.Range(0, (int)(last - first + 1)).Select(offset => last - offset));
        }

        return [.. numbers];
    }
}
