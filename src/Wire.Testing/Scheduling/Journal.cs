using System.Globalization;
using System.Runtime.CompilerServices;
using Wire.Primitives;

namespace Wire.Testing.Scheduling;

/// <summary>What happened: a count of each fault and, if asked for, the trace.</summary>
internal sealed class Journal(Scheduler scheduler, TextWriter? trace)
{
    private readonly long[] _faults = new long[Enum.GetValues<Fault>().Length];

    public bool IsTracing => trace is not null;

    public long Count(Fault fault) => _faults[(int)fault];

    public void Record(Fault fault, object where)
    {
        _faults[(int)fault]++;
        Write($"{where} ! {fault}");
    }

    public void Write([InterpolatedStringHandlerArgument("")] ref Line line)
    {
        if (trace is not null)
        {
            (long seconds, long microseconds) = Math.DivRem(scheduler.Now - scheduler.Start, Time.Second);
            trace.WriteLine(
                string.Create(CultureInfo.InvariantCulture, $"{seconds,4}.{microseconds:D6} {line.Finish()}"));
        }
    }

    /// <summary>An interpolated string whose holes are not even evaluated unless there is a trace.</summary>
    [InterpolatedStringHandler]
    public ref struct Line
    {
        private DefaultInterpolatedStringHandler _text;

        public Line(int literalLength, int formattedCount, Journal journal, out bool isTracing)
        {
            isTracing = journal.IsTracing;
            _text = isTracing ? new(literalLength, formattedCount, CultureInfo.InvariantCulture) : default;
        }

        public void AppendLiteral(string text) => _text.AppendLiteral(text);

        public void AppendFormatted<T>(T value, string? format = null) => _text.AppendFormatted(value, format);

        public string Finish() => _text.ToStringAndClear();
    }
}
