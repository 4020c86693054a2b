using System.Collections.Concurrent;
using Xunit.Abstractions;
using Xunit.Sdk;

namespace Wire.Runner;

/// <summary>Takes xunit's reports: collects the tests that it finds, counts results and prints failures.</summary>
internal sealed class Tally : Xunit.LongLivedMarshalByRefObject, IMessageSink, IDisposable
{
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(1);

    private readonly SemaphoreSlim _ended = new(0);
    private readonly ConcurrentDictionary<ITest, string> _running = [];
    private int _reports;

    public List<ITestCase> Found { get; } = [];

    public int Passed { get; private set; }

    /// <summary>Includes failures outside a test, such as in cleaning up.</summary>
    public int Failed { get; private set; }

    public int Skipped { get; private set; }

    /// <summary>Waits for the end of the discovery or the run. Ends the process if xunit falls silent first.</summary>
    public void WaitForEnd()
    {
        for (int seen = -1; !_ended.Wait(Patience); seen = _reports)
        {
            if (seen == _reports)
            {
                Console.WriteLine($"STUCK in {string.Join(", ", _running.Values)}");

                // Disposing xunit would wait for those tests.
                Environment.Exit(1);
            }
        }
    }

    public bool OnMessage(IMessageSinkMessage message)
    {
        Interlocked.Increment(ref _reports);
        switch (message)
        {
            case ITestCaseDiscoveryMessage discovery:
                Found.Add(discovery.TestCase);
                break;
            case ITestStarting starting:
                _running[starting.Test] = starting.Test.DisplayName;
                break;
            case ITestFinished finished:
                _running.TryRemove(finished.Test, out _);
                break;
            case ITestPassed:
                Passed++;
                break;
            case ITestSkipped:
                Skipped++;
                break;
            case IFailureInformation failure:
                Failed++;
                Console.WriteLine($"FAILED {(message as ITestFailed)?.Test.DisplayName}");
                Console.WriteLine(ExceptionUtility.CombineMessages(failure));
                Console.WriteLine(ExceptionUtility.CombineStackTraces(failure));
                break;
            case IDiscoveryCompleteMessage or ITestAssemblyFinished:
                _ended.Release();
                break;
        }

        return true;
    }

    public void Dispose() => _ended.Dispose();
}
