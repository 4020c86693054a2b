namespace Wire.Testing.Tests.Randomized;

/// <summary>The bytes that every payload is cut from, so that none needs to be kept.</summary>
internal static class Noise
{
    private const int MaxLength = 1024 * 1024;
    private const int Variants = 65_521;

    private static readonly byte[] Bytes = Make();

    public static ReadOnlyMemory<byte> Cut(int variant, int length) => Bytes.AsMemory(variant % Variants, length);

    private static byte[] Make()
    {
        var noise = new byte[MaxLength + Variants];
        new Random(0).NextBytes(noise);
        return noise;
    }
}
