using System.Diagnostics;

namespace FileSend;

/// <summary>One line on standard error, redrawn in place. A log gets only its last state.</summary>
internal sealed class ProgressBar(long total) : IDisposable
{
    private const int Width = 30;

    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private long _nextDrawMilliseconds;
    private long _done;

    /// <summary>On a terminal, a line that is printed during a transfer has to be as wide as the bar that it replaces.</summary>
    public static string Covering(string line) => Console.IsOutputRedirected ? line : line.PadRight(Width + 34);

    public void Show(long done)
    {
        _done = done;
        if (!Console.IsErrorRedirected && _clock.ElapsedMilliseconds >= _nextDrawMilliseconds)
        {
            _nextDrawMilliseconds = _clock.ElapsedMilliseconds + 100;
            Console.Error.Write($"{this}\r");
        }
    }

    public void Dispose() => Console.Error.WriteLine(this);

    public override string ToString()
    {
        double share = total == 0 ? 1 : (double)_done / total;
        string bar = new('#', (int)(share * Width));
        double megabytes = _done / 1e6;
        double rate = megabytes / _clock.Elapsed.TotalSeconds;
        return $"[{bar,-Width}] {(int)(share * 100),3}% {megabytes,9:N1} MB {rate,7:N1} MB/s";
    }
}
