using System.Net;
using System.Net.Sockets;
using Wire.Platform;
using Wire.Platform.Linux;
using Wire.Platform.Portable;

namespace Wire.Tests.Platform;

public enum BackEnd
{
    Portable,
    Linux,
    LinuxWithoutFeatures,
}

/// <summary>The base of tests that every back end on this host must pass.</summary>
public abstract class BackEnds
{
    public static TheoryData<BackEnd> All => [.. Available];

    public static TheoryData<BackEnd, string> AllOnEachLoopback
    {
        get
        {
            TheoryData<BackEnd, string> data = [];
            foreach (BackEnd backEnd in Available)
            {
                data.Add(backEnd, "127.0.0.1");
                if (HasIPv6)
                {
                    data.Add(backEnd, "::1");
                }
            }

            return data;
        }
    }

    internal static bool HasIPv6 { get; } = CanBindIPv6();

    private static BackEnd[] Available => LinuxPlatform.IsSupported ? Enum.GetValues<BackEnd>() : [BackEnd.Portable];

    internal static IPlatform Create(BackEnd backEnd) => backEnd switch
    {
        BackEnd.Portable => new PortablePlatform(),
        BackEnd.Linux => new LinuxPlatform(),
        _ => new LinuxPlatform(LinuxFeatures.None),
    };

    internal static TestLoop Start(BackEnd backEnd) => new(Create(backEnd));

    internal static byte[][] RandomBytes(params IEnumerable<int> sizes)
    {
        var random = new Random(1);
        return [.. sizes.Select(size =>
        {
            byte[] bytes = new byte[size];
            random.NextBytes(bytes);
            return bytes;
        })];
    }

    private static bool CanBindIPv6()
    {
        try
        {
            using var socket = new UdpClient(new IPEndPoint(IPAddress.IPv6Loopback, 0));
            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    }
}

/// <summary>Skipped where the Linux back end does not run or, if the test needs it, where IPv6 is off.</summary>
[AttributeUsage(AttributeTargets.Method)]
public sealed class LinuxTheoryAttribute : TheoryAttribute
{
    public LinuxTheoryAttribute(bool needsIPv6 = false)
    {
        Skip = !LinuxPlatform.IsSupported ? "Needs Linux." : needsIPv6 && !BackEnds.HasIPv6 ? "Needs IPv6." : null;
    }
}

/// <summary>Skipped on Windows.</summary>
[AttributeUsage(AttributeTargets.Method)]
public sealed class UnixTheoryAttribute : TheoryAttribute
{
    public UnixTheoryAttribute() => Skip = OperatingSystem.IsWindows() ? "Needs Unix." : null;
}

/// <summary>Skipped where 127.0.0.1 is the only IPv4 loopback address.</summary>
[AttributeUsage(AttributeTargets.Method)]
public sealed class SecondLoopbackTheoryAttribute : TheoryAttribute
{
    public SecondLoopbackTheoryAttribute() =>
        Skip = OperatingSystem.IsLinux() || OperatingSystem.IsWindows() ? null : "Needs 127.0.0.2.";
}
