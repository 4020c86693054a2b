using Xunit.Abstractions;
using Xunit.Sdk;

namespace Wire.Runner;

/// <summary>Takes xunit's reports: collects the tests that it finds, counts results and prints failures.</summary>
internal sealed class Tally : Xunit.LongLivedMarshalByRefObject, IMessageSink, IDisposable
{
    private readonly SemaphoreSlim _ended = new(0);

    public List<ITestCase> Found { get; } = [];

    public int Passed { get; private set; }

    /// <summary>Includes failures outside a test, such as in cleaning up.</summary>
    public int Failed { get; private set; }

    public int Skipped { get; private set; }

    /// <summary>Waits for the end of the discovery or the run.</summary>
    public void WaitForEnd() => _ended.Wait();

    public bool OnMessage(IMessageSinkMessage message)
    {
        switch (message)
        {
            case ITestCaseDiscoveryMessage discovery:
                Found.Add(discovery.TestCase);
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
