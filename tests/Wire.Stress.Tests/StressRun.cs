namespace Wire.Stress.Tests;

/// <summary>Plays rounds until the first fault, or until the time is up and every kind of action has happened.</summary>
internal static class StressRun
{
    /// <summary>A busy machine may need more rounds to reach the rare actions.</summary>
    private static readonly TimeSpan LongestOvertime = TimeSpan.FromMinutes(2);

    public static async Task<Report> RunAsync(TimeSpan duration)
    {
        var report = new Report();
        while (!report.HasFaults && (report.Elapsed < duration || report.Missing.Any()))
        {
            if (report.Elapsed > duration + LongestOvertime)
            {
                report.Fail($"These never happened: {string.Join(", ", report.Missing)}.");
                break;
            }

            await new Round(report).PlayAsync();
        }

        return report;
    }
}
