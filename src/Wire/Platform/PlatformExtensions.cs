using System.Buffers.Binary;

namespace Wire.Platform;

internal static class PlatformExtensions
{
    /// <summary>A random number above zero, so that zero can mean "none".</summary>
    public static long NextId(this IPlatform platform)
    {
        Span<byte> bytes = stackalloc byte[sizeof(long)];
        platform.FillRandom(bytes);
        return Math.Max(1, BinaryPrimitives.ReadInt64BigEndian(bytes) >>> 1);
    }

    /// <summary>A random duration, which keeps nodes that met the same event from acting in step.</summary>
    public static long Between(this IPlatform platform, long least, long most) =>
        least + (platform.NextId() % (most - least + 1));
}
