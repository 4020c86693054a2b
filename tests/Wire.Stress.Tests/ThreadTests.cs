using Xunit.Abstractions;

namespace Wire.Stress.Tests;

public sealed class ThreadTests(ITestOutputHelper output)
{
    [Fact]
    public async Task The_promises_hold_while_many_threads_use_and_restart_nodes()
    {
        Report report = await StressRun.RunAsync(TimeSpan.FromSeconds(8));

        Assert.False(report.HasFaults, report.ToString());
        output.WriteLine(report.ToString());
    }
}
