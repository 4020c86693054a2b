using System.Diagnostics.Metrics;
using Wire.Primitives;

namespace Wire.Diagnostics;

/// <summary>The instruments that the loop records as it goes. All others are read from the nodes on demand.</summary>
internal static class Histograms
{
    public static readonly Meter Meter = new("Wire");

    private static readonly Histogram<double> RoundTrips = Seconds("wire.round_trip.duration", "Round trips over UDP.");
    private static readonly Histogram<double> LoopLag =
        Seconds("wire.loop.lag", "How late a loop woke for a deadline.");

    public static void RecordRoundTrip(long microseconds) => Record(RoundTrips, microseconds);

    public static void RecordLoopLag(long microseconds) => Record(LoopLag, microseconds);

    private static void Record(Histogram<double> histogram, long microseconds)
    {
        try
        {
            if (microseconds > 0 && histogram.Enabled)
            {
                histogram.Record((double)microseconds / Time.Second);
            }
        }
        catch (Exception)
        {
            // A listener runs here, on the loop. It belongs to the process, so there is no node's log to tell.
        }
    }

    private static Histogram<double> Seconds(string name, string description) =>
#if NET9_0_OR_GREATER
        Meter.CreateHistogram(name, "s", description, advice: new InstrumentAdvice<double>
        {
            HistogramBucketBoundaries = [0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3],
        });
#else
        Meter.CreateHistogram<double>(name, "s", description);
#endif
}
