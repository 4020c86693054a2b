using System.Diagnostics;
using System.Globalization;
using Wire.Testing.Tests.Randomized;

namespace Wire.Testing.Tests;

/// <summary>Runs the randomized scenario for any seeds, outside the test runner.</summary>
internal static class Program
{
    public const string Command = "dotnet run --project tests/Wire.Testing.Tests --";

    public static async Task<int> Main(string[] arguments)
    {
        bool trace = arguments.Contains("--trace");
        int[] numbers = [.. arguments.Where(argument => argument != "--trace").Select(Parse)];
        if (numbers.Length is not (1 or 2) || numbers[0] < 0 || numbers[^1] < numbers[0])
        {
            Console.Error.WriteLine($"Usage: {Command} FIRST_SEED [LAST_SEED] [--trace]");
            return 2;
        }

        Trace.Listeners.Clear();
        Trace.Listeners.Add(new ThrowingListener());
        await using var output = new StreamWriter(Console.OpenStandardOutput()) { AutoFlush = !trace };
        var survey = await Survey.RunAsync(numbers[0], numbers[^1], output, trace);
        foreach (var (situation, times) in survey.Reached)
        {
            Console.Error.WriteLine($"{times,12:N0} {situation}");
        }

        Console.Error.WriteLine($"{survey.Failures} of {numbers[^1] - numbers[0] + 1L} seeds failed.");
        return survey.Failures == 0 ? 0 : 1;
    }

    private static int Parse(string text) => int.TryParse(text, CultureInfo.InvariantCulture, out int number) ? number : -1;

    /// <summary>A failed assertion would otherwise end the process before it names the seed.</summary>
    private sealed class ThrowingListener : DefaultTraceListener
    {
        public override void Fail(string message, string detailMessage) =>
            throw new InvalidOperationException($"Assertion failed: {message}");
    }
}
