using System.Net;

namespace Wire.Benchmarks.Emulation;

/// <summary>
/// One end of a link. Both ends are in one network namespace, where the kernel would deliver between their own addresses
/// directly. So each has a second address, which is routed to the emulator, as if it were behind a one-to-one NAT.
/// </summary>
internal readonly record struct Host(byte Subnet, KernelTcp Tcp, bool IsFar)
{
    // 198.18.0.0/15 is reserved for benchmarks.
    private const byte Network = 198;
    private const byte Inside = 18;
    private const byte Outside = 19;

    private const int HeaderSize = 20;
    private const int SourceOffset = 12;
    private const int DestinationOffset = 16;

    /// <summary>What its sockets bind to.</summary>
    public IPAddress Private => new([Network, Inside, Subnet, Number]);

    /// <summary>What the other end dials.</summary>
    public IPAddress Public => new([Network, Outside, Subnet, Number]);

    public Host Opposite => this with { IsFar = !IsFar };

    private byte Number => (byte)((2 * (int)Tcp) + (IsFar ? 3 : 2));

    /// <summary>
    /// Readdresses a packet for its receiver, or returns false if it is not between two hosts. One address gains what the
    /// other loses, so the checksums still hold.
    /// </summary>
    public static bool TryTranslate(Span<byte> packet, out bool toFar)
    {
        toFar = false;
        if (packet.Length < HeaderSize
            || packet[0] >> 4 != 4
            || packet[SourceOffset..] is not [Network, Inside, ..]
            || packet[DestinationOffset..] is not [Network, Outside, ..])
        {
            return false;
        }

        packet[SourceOffset + 1] = Outside;
        packet[DestinationOffset + 1] = Inside;
        toFar = packet[DestinationOffset + 3] % 2 == 1;
        return true;
    }
}

/// <summary>The congestion control to which a host's route holds its TCP sockets.</summary>
internal enum KernelTcp
{
    Cubic,
    Bbr,
}
