using CsCheck;

namespace Wire.Tests;

internal static class SeededProperty
{
    /// <summary>Checks the same cases on every run. CsCheck's own seed fixes only the first case of a sample.</summary>
    public static void ForAll<T>(this Gen<T> generator, Action<T> assert, int cases = 300)
    {
        for (uint index = 1; index <= cases; index++)
        {
            generator.Sample(assert, seed: new PCG(index, index * 0x9E3779B97F4A7C15).ToString(), iter: 1, threads: 1);
        }
    }
}
