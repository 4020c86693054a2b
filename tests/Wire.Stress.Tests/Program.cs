using Wire.Stress.Tests;

if (args is not [var text] || !int.TryParse(text, out int seconds) || seconds < 0)
{
    Console.Error.WriteLine("Usage: dotnet run --project tests/Wire.Stress.Tests -- SECONDS");
    return 2;
}

Report report = await StressRun.RunAsync(TimeSpan.FromSeconds(seconds));
Console.WriteLine(report);
return report.HasFaults ? 1 : 0;
