using Wire.Platform;

namespace Wire.Security;

internal static class KeyGeneration
{
    /// <summary>In a simulation the key follows from the seed, so that the run repeats.</summary>
    public static P256Key GenerateKey(this IPlatform platform)
    {
        if (!platform.IsSimulated)
        {
            return P256Key.Generate();
        }

        Span<byte> seed = stackalloc byte[32];
        platform.FillRandom(seed);
        return P256Key.FromSeed(seed);
    }
}
