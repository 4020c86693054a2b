using System.Buffers.Binary;
using System.Diagnostics;
using Wire.Benchmarks.Links;

namespace Wire.Benchmarks;

/// <summary>The two things that are done to a link. Both count a message when it is received, and check its order.</summary>
internal static class Workloads
{
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    /// <summary>Messages a second, from the first send to the last receipt.</summary>
    public static async Task<double> StreamAsync(Link link, int size, long count)
    {
        var done = new TaskCompletionSource<long>(TaskCreationOptions.RunContinuationsAsynchronously);

        // Padded, so that counting shares no cache line with the sender.
        long[] next = new long[32];
        link.AtFarEnd = payload =>
        {
            if (payload.Length != size || BinaryPrimitives.ReadInt64LittleEndian(payload) != next[16])
            {
                done.TrySetException(new InvalidDataException($"Message {next[16]} was lost, cut or overtaken."));
            }
            else if (++next[16] == count)
            {
                done.SetResult(Stopwatch.GetTimestamp());
            }
        };

        byte[] bytes = new byte[size];
        long start = Stopwatch.GetTimestamp();
        await link.StreamAsync(bytes, count).WaitAsync(Patience);
        return count / Stopwatch.GetElapsedTime(start, await done.Task.WaitAsync(Patience)).TotalSeconds;
    }

    /// <summary>Microseconds for each of a series of 64-byte round trips, one at a time.</summary>
    public static async Task<List<double>> RoundTripsAsync(Link link, TimeSpan duration)
    {
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        var times = new List<double>(1 << 17);
        byte[] payload = new byte[64];
        long start = Stopwatch.GetTimestamp();
        long sentAt = start;
        link.AtFarEnd = null;
        link.AtNearEnd = echo =>
        {
            if (BinaryPrimitives.ReadInt64LittleEndian(echo) != times.Count)
            {
                done.TrySetException(new InvalidDataException($"Echo {times.Count} was lost or repeated."));
                return;
            }

            long now = Stopwatch.GetTimestamp();
            times.Add(Stopwatch.GetElapsedTime(sentAt, now).TotalMicroseconds);
            if (Stopwatch.GetElapsedTime(start, now) >= duration)
            {
                done.SetResult();
                return;
            }

            BinaryPrimitives.WriteInt64LittleEndian(payload, times.Count);
            sentAt = Stopwatch.GetTimestamp();
            link.Send(payload);
        };

        await Task.Run(() => link.Send(payload));
        await done.Task.WaitAsync(Patience);
        return times;
    }

    public static double Percentile(this IEnumerable<double> values, double share)
    {
        double[] sorted = [.. values.Order()];
        return sorted[(int)Math.Min(sorted.Length - 1, sorted.Length * share)];
    }
}
