using System.Runtime.InteropServices;
using System.Text;
using Microsoft.Win32.SafeHandles;

namespace Wire.Benchmarks.Emulation;

/// <summary>A Linux network interface whose IP packets this process reads and writes. It lasts until it is disposed.</summary>
internal sealed partial class TunDevice : IDisposable
{
    private const int ReadWriteNonBlocking = 0x802;
    private const uint SetInterface = 0x400454CA;
    private const short BareIPPackets = 0x1001;
    private const short Readable = 1;

    private readonly SafeFileHandle _handle;
    private readonly int _descriptor;

    public TunDevice(string name)
    {
        _descriptor = Open("/dev/net/tun", ReadWriteNonBlocking);
        _handle = _descriptor >= 0 ? new SafeFileHandle(_descriptor, ownsHandle: true) : throw Failure("open /dev/net/tun");

        // A struct ifreq: 16 bytes of name, then the flags.
        Span<byte> request = stackalloc byte[40];
        Encoding.ASCII.GetBytes(name, request[..15]);
        MemoryMarshal.Write(request[16..], BareIPPackets);
        if (Control(_descriptor, SetInterface, request) < 0)
        {
            IOException failure = Failure("make a TUN device");
            _handle.Dispose();
            throw failure;
        }
    }

    /// <summary>The size of the packet that was read, or 0 if none waits.</summary>
    public int Read(Span<byte> buffer) => (int)Math.Max(0, Read(_descriptor, buffer, buffer.Length));

    public bool TryWrite(ReadOnlySpan<byte> packet) => Write(_descriptor, packet, packet.Length) == packet.Length;

    /// <summary>Waits for a packet, for a time under a second.</summary>
    public void Wait(double seconds)
    {
        var entry = new PollEntry(_descriptor, Readable, 0);
        _ = Poll(ref entry, 1, new TimeSpec(0, (nint)(seconds * 1e9)), 0);
    }

    public void Dispose() => _handle.Dispose();

    private static IOException Failure(string what) => new($"Cannot {what}: {Marshal.GetLastPInvokeErrorMessage()}.");

    [LibraryImport("libc", EntryPoint = "open", SetLastError = true, StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Open(string path, int flags);

    [LibraryImport("libc", EntryPoint = "ioctl", SetLastError = true)]
    private static partial int Control(int descriptor, nuint request, Span<byte> argument);

    [LibraryImport("libc", EntryPoint = "read")]
    private static partial nint Read(int descriptor, Span<byte> buffer, nint size);

    [LibraryImport("libc", EntryPoint = "write")]
    private static partial nint Write(int descriptor, ReadOnlySpan<byte> buffer, nint size);

    [LibraryImport("libc", EntryPoint = "ppoll")]
    private static partial int Poll(ref PollEntry entries, nuint count, in TimeSpec timeout, nint signals);

    private readonly record struct PollEntry(int Descriptor, short Wanted, short Happened);

    private readonly record struct TimeSpec(nint Seconds, nint Nanoseconds);
}
