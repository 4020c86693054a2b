using System.Diagnostics.Metrics;

namespace Wire.Kernel;

internal static class Figures
{
    public static void Print(string name, object? value) => Console.WriteLine(FormattableString.Invariant($"{name}={value}"));

    /// <summary>Prints nothing if the meter has no such counter, or no series of it with such a tag.</summary>
    public static void PrintCounter(string figure, string counter, string? tagValue = null)
    {
        using var listener = new MeterListener();
        listener.InstrumentPublished = (instrument, _) =>
        {
            if (instrument.Name == counter)
            {
                listener.EnableMeasurementEvents(instrument);
            }
        };
        listener.SetMeasurementEventCallback<long>((_, value, tags, _) =>
        {
            if (tagValue is null || tags.ToArray().Any(tag => tagValue.Equals(tag.Value)))
            {
                Print(figure, value);
            }
        });
        listener.Start();
        listener.RecordObservableInstruments();
    }
}
