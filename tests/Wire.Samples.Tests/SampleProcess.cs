using System.Diagnostics;

namespace Wire.Samples.Tests;

/// <summary>A sample, run as a user would run it.</summary>
internal sealed class SampleProcess : IDisposable
{
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(90);

    private readonly Process _process;
    private readonly Task<string> _errors;

    public SampleProcess(string sample, params string[] arguments)
    {
        string host = Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet";
        _process = Process.Start(new ProcessStartInfo(host, [Path.Combine(AppContext.BaseDirectory, $"{sample}.dll"), .. arguments])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        });
        _errors = _process.StandardError.ReadToEndAsync();
    }

    public static async Task<(int Code, string Output, string Errors)> RunAsync(string sample, params string[] arguments)
    {
        using var process = new SampleProcess(sample, arguments);
        return await process.ExitAsync();
    }

    public Task<string> ReadLineAsync() => _process.StandardOutput.ReadLineAsync().WaitAsync(Patience);

    public async Task<NodeAddress> ReadAddressAsync() =>
        NodeAddress.Parse((await ReadLineAsync() ?? throw new InvalidOperationException(await _errors)).Split(' ')[^1]);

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
}
