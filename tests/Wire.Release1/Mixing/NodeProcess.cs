using System.Diagnostics;
using System.Globalization;

namespace Wire.Release1.Mixing;

/// <summary>A process that runs a <see cref="RemoteControl"/>. It ends when its input does.</summary>
internal sealed class NodeProcess : IDisposable
{
    private readonly Process _process;
    private readonly string _name;

    private NodeProcess(Release release, NodeMode mode, Process process) =>
        (Release, _name, _process) = (release, $"The {release} node ({mode})", process);

    public Release Release { get; }

    public NodeAddress Address { get; private set; }

    /// <summary>As of its last answer.</summary>
    public int UnreliableReceived { get; private set; }

    public static async Task<NodeProcess> StartAsync(Release release, NodeMode mode, string? secret, NodeProcess? seed = null)
    {
        var start = new ProcessStartInfo("dotnet", [release.Program, "node", mode.ToString()])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            Environment = { [RemoteControl.SecretVariable] = secret, [RemoteControl.SeedVariable] = seed?.Address.ToString() },
        };

        var node = new NodeProcess(release, mode, Process.Start(start));
        node.Address = NodeAddress.Parse(await node.ReadAnswerAsync("start"));
        return node;
    }

    public async Task DoAsync(params string[] commands)
    {
        foreach (string command in commands)
        {
            await _process.StandardInput.WriteLineAsync(command);
            UnreliableReceived = int.Parse(await ReadAnswerAsync(command), CultureInfo.InvariantCulture);
        }
    }

    public async Task StopAsync()
    {
        _process.StandardInput.Close();
        await _process.WaitForExitAsync().WaitAsync(Check.Patience);
        Check.That(_process.ExitCode == 0, $"{_name} ends without a fault.");
    }

    public void Dispose()
    {
        _process.Kill();
        _process.Dispose();
    }

    private async Task<string> ReadAnswerAsync(string command)
    {
        Task<string?> answer = _process.StandardOutput.ReadLineAsync();
        await Task.WhenAny(answer, Task.Delay(Check.Patience));
        Check.That(answer is { IsCompletedSuccessfully: true, Result: not null }, $"{_name} carries out '{command}'.");
        return await answer;
    }
}

/// <summary>A copy of this program, beside the assemblies of one release.</summary>
internal sealed record Release(string Name, string Program)
{
    public override string ToString() => Name;
}
