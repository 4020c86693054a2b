using Wire.Platform.Linux;
using Wire.Platform.Portable;

namespace Wire.Platform;

internal static class Platforms
{
    /// <summary>
    /// The fastest back end that works here, unless the portable one is asked for. It holds nothing until it starts.
    /// </summary>
    public static IPlatform Create() =>
        !IsPortableForced() && LinuxPlatform.IsSupported ? new LinuxPlatform() : new PortablePlatform();

    private static bool IsPortableForced() =>
        (AppContext.TryGetSwitch("Wire.UsePortableBackend", out bool isSet) && isSet)
        || string.Equals(
            Environment.GetEnvironmentVariable("WIRE_BACKEND"), "portable", StringComparison.OrdinalIgnoreCase);
}
