using System.Diagnostics;
using System.Text;
using System.Threading.Channels;

namespace Wire.Samples.Tests;

/// <summary>A sample, run as a user would run it.</summary>
internal sealed class SampleProcess : IDisposable
{
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(90);

    private readonly Process _process;
    private readonly Task<string> _errors;
    private readonly Channel<string> _errorLines = Channel.CreateUnbounded<string>();

    public SampleProcess(string sample, params string[] arguments)
        : this(sample, [], arguments)
    {
    }

    public SampleProcess(string sample, Dictionary<string, string> variables, params string[] arguments)
    {
        string host = Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet";
        var start = new ProcessStartInfo(host, [Path.Combine(AppContext.BaseDirectory, $"{sample}.dll"), .. arguments])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        };
        foreach (var (name, value) in variables)
        {
            start.Environment[name] = value;
        }

        _process = Process.Start(start);
        _errors = ReadErrorsAsync();
    }

    public static async Task<(int Code, string Output, string Errors)> RunAsync(string sample, params string[] arguments)
    {
        using var process = new SampleProcess(sample, arguments);
        return await process.ExitAsync();
    }

    public Task<string> ReadLineAsync() => _process.StandardOutput.ReadLineAsync().WaitAsync(Patience);

    public async Task<NodeAddress> ReadAddressAsync() => NodeAddress.Parse(await ReadLastWordAsync(""));

    /// <summary>Skips to the next line of output that starts so.</summary>
    public async Task<string> ReadLastWordAsync(string start)
    {
        string line = await ReadLineAsync() ?? throw new InvalidOperationException(await _errors);
        return line.StartsWith(start, StringComparison.Ordinal) ? line.Split(' ')[^1] : await ReadLastWordAsync(start);
    }

    /// <summary>Skips to the next line of standard error that has these words.</summary>
    public Task<string> ReadLogAsync(string words) =>
        _errorLines.Reader.ReadAllAsync().FirstAsync(line => line.Contains(words, StringComparison.Ordinal)).AsTask().WaitAsync(Patience);

    /// <summary>Sends SIGTERM.</summary>
    public async Task TerminateAsync()
    {
        using var kill = Process.Start("sh", ["-c", $"kill -TERM {_process.Id}"]);
        await kill.WaitForExitAsync().WaitAsync(Patience);
    }

    public Task TypeAsync(string line) => _process.StandardInput.WriteLineAsync(line);

    public async Task<(int Code, string Output, string Errors)> ExitAsync()
    {
        string output = await _process.StandardOutput.ReadToEndAsync().WaitAsync(Patience);
        await _process.WaitForExitAsync().WaitAsync(Patience);
        return (_process.ExitCode, output, await _errors);
    }

    public void Kill()
    {
        _process.Kill();
        _process.WaitForExit();
    }

    public void Dispose()
    {
        Kill();
        _process.Dispose();
    }

    private async Task<string> ReadErrorsAsync()
    {
        var all = new StringBuilder();
        while (await _process.StandardError.ReadLineAsync() is { } line)
        {
            all.AppendLine(line);
            _errorLines.Writer.TryWrite(line);
        }

        _errorLines.Writer.Complete();
        return all.ToString();
    }
}
