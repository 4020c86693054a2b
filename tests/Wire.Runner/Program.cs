using System.Runtime.InteropServices;
using Wire.Runner;
using Wire.Tests.Platform;
using Xunit.Abstractions;
using Xunit.Sdk;

// Runs Wire.Tests from a self-contained publish, on a system that has no SDK and so no `dotnet test`.
const string Root = "Wire.Tests.";
if (args.Length == 0)
{
    Console.Error.WriteLine($"Usage: Wire.Runner [-]PREFIX...   runs, or leaves out, the tests {Root}PREFIX*");
    return 2;
}

Console.WriteLine($"{RuntimeInformation.OSDescription}, {RuntimeInformation.ProcessArchitecture}");
using var tally = new Tally();
using var framework = new XunitTestFramework(tally);
using ITestFrameworkDiscoverer discoverer = framework.GetDiscoverer(Reflector.Wrap(typeof(BackEnds).Assembly));
discoverer.Find(includeSourceInformation: false, tally, new DefaultOptions());
tally.WaitForEnd();

if (args.FirstOrDefault(prefix => !tally.Found.Exists(test => Matches(test, prefix.TrimStart('-')))) is { } unknown)
{
    Console.Error.WriteLine($"No test matches {unknown}.");
    return 2;
}

IEnumerable<ITestCase> chosen = tally.Found.Where(test =>
    args.Any(prefix => Matches(test, prefix))
    && !args.Any(prefix => prefix is ['-', .. var rest] && Matches(test, rest)));
using ITestFrameworkExecutor executor = framework.GetExecutor(typeof(BackEnds).Assembly.GetName());
executor.RunTests([.. chosen], tally, new DefaultOptions());
tally.WaitForEnd();

Console.WriteLine($"{tally.Passed} passed, {tally.Failed} failed, {tally.Skipped} skipped");
return tally.Passed > 0 && tally.Failed == 0 ? 0 : 1;

static bool Matches(ITestCase test, string prefix) =>
    test.DisplayName.StartsWith(Root + prefix, StringComparison.Ordinal);
