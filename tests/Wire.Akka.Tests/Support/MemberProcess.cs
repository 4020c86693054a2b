using System.Diagnostics;
using Xunit.Abstractions;

namespace Wire.Akka.Tests.Support;

/// <summary>A run of Wire.Akka.Member, and the lines that it has printed.</summary>
internal sealed class MemberProcess : IDisposable
{
    /// <summary>Other tests draw their ports on 127.0.0.1, so here a killed member's port stays free for its return.</summary>
    private static readonly string Host = OperatingSystem.IsMacOS() ? "127.0.0.1" : "127.0.25.52";

    private readonly Process _process;
    private readonly ITestOutputHelper _output;
    private readonly List<string> _lines = [];
    private TaskCompletionSource _printed = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <param name="output">Gets its lines in the end, since one member's failure often shows in another's.</param>
    /// <param name="port">Where it listens.</param>
    /// <param name="settings">More of the transport's section.</param>
    public MemberProcess(ITestOutputHelper output, int port, string settings)
    {
        _output = output;
        string[] arguments =
        [
            Path.Combine(AppContext.BaseDirectory, "Wire.Akka.Member.dll"),
            $"akka.remote.wire {{ hostname = \"{Host}\", port = {port}\n{settings}\n}}",
        ];
        _process = Process.Start(new ProcessStartInfo("dotnet", arguments)
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
        _process.OutputDataReceived += Collect;
        _process.ErrorDataReceived += Collect;
        _process.BeginOutputReadLine();
        _process.BeginErrorReadLine();
    }

    /// <summary>How many lines it has printed.</summary>
    public int Mark => Snapshot().Lines.Length;

    public async Task<Address> AddressAsync() =>
        Address.Parse((await WaitForAsync("listening", line => line.StartsWith("listening ", StringComparison.Ordinal), 0)).Split(' ')[1]);

    public Task WaitForAsync(string line, int after = 0) => WaitForAsync(line, line.Equals, after);

    public void Command(string line) => _process.StandardInput.WriteLine(line);

    public void Kill()
    {
        _process.Kill();
        _process.WaitForExit();
    }

    public void Dispose()
    {
        Kill();
        _process.Dispose();
        _output.WriteLine(string.Join('\n', Snapshot().Lines.Distinct()));
    }

    private async Task<string> WaitForAsync(string what, Func<string, bool> matches, int after)
    {
        Task deadline = Task.Delay(Probe.Patience);
        while (true)
        {
            (string[] lines, Task printed) = Snapshot();
            if (lines.Skip(after).FirstOrDefault(matches) is { } found)
            {
                return found;
            }

            if (await Task.WhenAny(deadline, printed) == deadline)
            {
                throw new TimeoutException($"The member that began with '{lines.FirstOrDefault()}' did not print '{what}'.");
            }
        }
    }

    private (string[] Lines, Task Printed) Snapshot()
    {
        lock (_lines)
        {
            return ([.. _lines], _printed.Task);
        }
    }

    private void Collect(object sender, DataReceivedEventArgs output)
    {
        lock (_lines)
        {
            _lines.Add(output.Data ?? "");
            _printed.SetResult();
            _printed = new(TaskCreationOptions.RunContinuationsAsynchronously);
        }
    }
}
