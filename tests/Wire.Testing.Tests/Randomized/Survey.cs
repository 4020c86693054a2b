namespace Wire.Testing.Tests.Randomized;

/// <summary>A range of seeds: how many failed, and what the others reached between them.</summary>
internal sealed class Survey
{
    public SortedDictionary<string, long> Reached { get; } = new(StringComparer.Ordinal);

    public int Failures { get; private set; }

    public static async Task<Survey> RunAsync(int first, int last, TextWriter output, bool trace = false)
    {
        var survey = new Survey();
        for (long seed = first; seed <= last; seed++)
        {
            try
            {
                foreach (var (situation, times) in await RandomizedRun.RunAsync((int)seed, trace ? output : null))
                {
                    survey.Reached[situation] = survey.Reached.GetValueOrDefault(situation) + times;
                }
            }
            catch (SimulationException failure)
            {
                survey.Failures++;
                output.WriteLine(failure.Message);
                output.WriteLine(trace ? failure.InnerException : $"  Replay: {Program.Command} {seed} --trace");
            }
        }

        return survey;
    }
}
