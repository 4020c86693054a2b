namespace Wire.Benchmarks.Emulation;

/// <summary>What a link does to packets. Each direction has its own rate, queue and policer, and its own loss and jitter.</summary>
internal sealed record LinkProfile(
    double Megabits,
    double RoundTripMs,
    double QueueMs,
    double LossPercent = 0,
    double JitterMs = 0,
    double PolicerMegabits = 0,
    double BurstKilobytes = 256)
{
    public const string Syntax = "MBIT RTT_MS QUEUE_MS [LOSS_PERCENT [JITTER_MS [POLICER_MBIT [BURST_KB]]]]";

    /// <summary>The text that <see cref="Parse"/> reads.</summary>
    public string Numbers => $"{Megabits} {RoundTripMs} {QueueMs} {LossPercent} {JitterMs} {PolicerMegabits} {BurstKilobytes}";

    public static LinkProfile Parse(string text)
    {
        double[] numbers =
        [
            .. text.Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(word => double.TryParse(word, out double value) ? value : -1),
        ];
        if (numbers.Length is < 3 or > 7 || !numbers.All(number => number is >= 0 and <= 100_000))
        {
            throw new ArgumentException($"A link is '{Syntax}', each from 0 to 100000, and not '{text}'.");
        }

        double Optional(int index, double otherwise = 0) => index < numbers.Length ? numbers[index] : otherwise;
        var profile = new LinkProfile(numbers[0], numbers[1], numbers[2], Optional(3), Optional(4), Optional(5), Optional(6, 256));
        return profile is { Megabits: >= 0.01, LossPercent: < 100, BurstKilobytes: >= 1.5 }
            ? profile
            : throw new ArgumentException($"No packet would cross the link '{text}'.");
    }

    public override string ToString() =>
        $"{Megabits} Mbit/s, {RoundTripMs} ms, queue {QueueMs} ms" +
        (LossPercent > 0 ? $", {LossPercent}% loss" : "") +
        (JitterMs > 0 ? $", {JitterMs} ms of jitter" : "") +
        (PolicerMegabits > 0 ? $", policed to {PolicerMegabits} Mbit/s with a burst of {BurstKilobytes} KB" : "");
}
