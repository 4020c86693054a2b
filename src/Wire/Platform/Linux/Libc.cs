using System.Runtime.InteropServices;
using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>
/// The system calls, as glibc and musl both export them. A negative result leaves its cause in <see cref="LastError"/>.
/// </summary>
internal static unsafe partial class Libc
{
    public const int CloseOnExec = 0x8_0000;
    public const int NonBlocking = 0x800;
    public const int NoSignal = 0x4000;

    private const string Library = "libc";

    public static bool IsAvailable { get; } = OperatingSystem.IsLinux() && CanLoad();

    public static Errno LastError => (Errno)Marshal.GetLastPInvokeError();

    [LibraryImport(Library, EntryPoint = "epoll_create1", SetLastError = true)]
    public static partial int EpollCreate(int flags);

    [LibraryImport(Library, EntryPoint = "epoll_ctl", SetLastError = true)]
    public static partial int EpollControl(int epoll, int operation, int descriptor, byte* epollEvent);

    [LibraryImport(Library, EntryPoint = "epoll_wait", SetLastError = true)]
    public static partial int EpollWait(int epoll, byte* events, int capacity, int timeoutMilliseconds);

    /// <summary>
    /// <c>epoll_pwait2</c>, by the number that it has on x64 and arm64, because only recent C libraries export it.
    /// </summary>
    public static int EpollWaitPrecisely(int epoll, byte* events, int capacity, long timeoutMicroseconds)
    {
        long seconds = timeoutMicroseconds / Time.Second;
        long nanoseconds = timeoutMicroseconds % Time.Second * 1_000;
        long* timeout = stackalloc long[] { seconds, nanoseconds };
        return (int)SystemCall(441, epoll, (nint)events, capacity, (nint)timeout, 0, 0);
    }

    [LibraryImport(Library, EntryPoint = "eventfd", SetLastError = true)]
    public static partial int EventCreate(uint initial, int flags);

    /// <summary>
    /// The handle stays open for the length of the call, so a racing close cannot hand its number to another file.
    /// </summary>
    [LibraryImport(Library, EntryPoint = "eventfd_write")]
    public static partial int EventWrite(SafeHandle descriptor, ulong value);

    [LibraryImport(Library, EntryPoint = "prctl")]
    public static partial int ProcessControl(int option, nuint second, nuint third, nuint fourth, nuint fifth);

    [LibraryImport(Library, EntryPoint = "connect", SetLastError = true)]
    public static partial int Connect(int socket, byte* address, int addressLength);

    [LibraryImport(Library, EntryPoint = "getsockname")]
    public static partial int GetName(int socket, Span<byte> address, int* addressLength);

    [LibraryImport(Library, EntryPoint = "recv", SetLastError = true)]
    public static partial nint Receive(int socket, Span<byte> buffer, nuint length, int flags);

    [LibraryImport(Library, EntryPoint = "send", SetLastError = true)]
    public static partial nint Send(int socket, ReadOnlySpan<byte> bytes, nuint length, int flags);

    [LibraryImport(Library, EntryPoint = "recvmmsg")]
    public static partial int ReceiveMessages(int socket, MessageHeader* messages, int count, int flags, void* timeout);

    [LibraryImport(Library, EntryPoint = "sendmmsg", SetLastError = true)]
    public static partial int SendMessages(int socket, MessageHeader* messages, int count, int flags);

    // Variadic in C, but Linux passes integer arguments in the same registers either way.
    [LibraryImport(Library, EntryPoint = "syscall", SetLastError = true)]
    private static partial nint SystemCall(
        nint number, nint first, nint second, nint third, nint fourth, nint fifth, nint sixth);

    private static bool CanLoad()
    {
        try
        {
            // A sandbox that forbids the call says so before it looks at the descriptor.
            // An emulator reads the message first, so that must be a sound one.
            byte payload = 0;
            var parts = new MessageParts { Payload = new IoVector { Start = (nint)(&payload), Length = 1 } };
            MessageHeader message = MessageHeader.For(&parts);
            return SendMessages(-1, &message, 1, 0) < 0 && LastError == Errno.BadDescriptor;
        }
        catch (Exception exception) when (exception is DllNotFoundException or EntryPointNotFoundException)
        {
            return false;
        }
    }
}

internal enum Errno
{
    Interrupted = 4,
    InputOutput = 5,
    BadDescriptor = 9,
    WouldBlock = 11,
    InvalidArgument = 22,
    MessageTooLong = 90,
    NoSuchOption = 92,
    NotSupported = 95,
    NoBufferSpace = 105,
    InProgress = 115,
}
