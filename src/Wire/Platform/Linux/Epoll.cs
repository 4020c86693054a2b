using System.ComponentModel;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;
using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>
/// An epoll instance, with an eventfd in it that ends a wait. Failures throw <see cref="Win32Exception"/>.
/// </summary>
internal sealed unsafe class Epoll : IDisposable
{
    /// <summary>What <see cref="GetEvent"/> gives in place of a descriptor after <see cref="Signal"/>.</summary>
    public const int SignalToken = -1;

    private const int MaxEvents = 256;
    private const int Add = 1, Delete = 2, Modify = 3;
    private const uint In = 0x1, Out = 0x4, Error = 0x8, HangUp = 0x10, EdgeTriggered = 1u << 31;

    // An epoll_event is 32 bits of flags and 64 of data: packed on x64, aligned on arm64.
    private static readonly int DataOffset = RuntimeInformation.ProcessArchitecture == Architecture.X64 ? 4 : 8;
    private static readonly int EventSize = DataOffset + sizeof(long);

    private readonly byte[] _events = new byte[MaxEvents * EventSize];
    private readonly SafeFileHandle _epoll;
    private readonly SafeFileHandle _signal;

    public Epoll(bool waitsPrecisely)
    {
        WaitsPrecisely = waitsPrecisely;
        _epoll = Own(Libc.EpollCreate(Libc.CloseOnExec));
        try
        {
            // Each write is an edge, so the counter never needs reading. It cannot fill in centuries.
            _signal = Own(Libc.EventCreate(0, Libc.CloseOnExec | Libc.NonBlocking));
            Check(Control(Add, (int)_signal.DangerousGetHandle(), In | EdgeTriggered, SignalToken));
        }
        catch (Win32Exception)
        {
            _signal?.Dispose();
            _epoll.Dispose();
            throw;
        }
    }

    public bool WaitsPrecisely { get; private set; }

    private int Descriptor => (int)_epoll.DangerousGetHandle();

    /// <summary>
    /// False where a sandbox or an emulator has no epoll. Running out of descriptors says nothing about that.
    /// </summary>
    public static bool Probe() => Libc.EpollCreate(flags: -1) < 0 && Libc.LastError == Errno.InvalidArgument;

    public void Change(int descriptor, Readiness previous, Readiness interest)
    {
        // Errors are reported whatever the interest, so a socket with none has to leave the set.
        // Closing it would not do: a child process that is being started may hold a copy.
        int operation = interest == Readiness.None ? Delete : previous == Readiness.None ? Add : Modify;
        uint flags = ((interest & Readiness.Read) != 0 ? In : 0) | ((interest & Readiness.Write) != 0 ? Out : 0);
        Check(Control(operation, descriptor, flags, descriptor));
    }

    /// <summary>Any thread. Throws <see cref="ObjectDisposedException"/>.</summary>
    public void Signal() => _ = Libc.EventWrite(_signal, 1);

    /// <summary>
    /// Returns the number of events. The timeout is in microseconds, or <see cref="Timeout.Infinite"/>.
    /// </summary>
    public int Wait(long timeout)
    {
        fixed (byte* events = _events)
        {
            bool isPrecise = WaitsPrecisely && timeout > 0;
            int count = isPrecise
                ? Libc.EpollWaitPrecisely(Descriptor, events, MaxEvents, timeout)
                : Libc.EpollWait(Descriptor, events, MaxEvents, RoundUpToMilliseconds(timeout));
            if (count >= 0 || Libc.LastError == Errno.Interrupted)
            {
                return Math.Max(count, 0);
            }

            // A kernel before 5.11, or a sandbox, whose choice of error is its own.
            WaitsPrecisely = false;
            return isPrecise ? Wait(timeout) : Check(count);
        }
    }

    private static int RoundUpToMilliseconds(long timeout) =>
        (int)(timeout <= 0 ? timeout : (timeout + Time.Millisecond - 1) / Time.Millisecond);

    public int GetEvent(int index, out Readiness readiness)
    {
        ReadOnlySpan<byte> epollEvent = _events.AsSpan(index * EventSize, EventSize);
        uint flags = MemoryMarshal.Read<uint>(epollEvent);
        readiness = ((flags & (In | Error | HangUp)) != 0 ? Readiness.Read : Readiness.None)
            | ((flags & (Out | Error | HangUp)) != 0 ? Readiness.Write : Readiness.None);
        return (int)MemoryMarshal.Read<long>(epollEvent[DataOffset..]);
    }

    public void Dispose()
    {
        _signal.Dispose();
        _epoll.Dispose();
    }

    private static SafeFileHandle Own(int descriptor) => new(Check(descriptor), ownsHandle: true);

    private static int Check(int result) => result >= 0 ? result : throw new Win32Exception((int)Libc.LastError);

    private int Control(int operation, int descriptor, uint flags, long token)
    {
        byte* epollEvent = stackalloc byte[2 * sizeof(long)];
        Unsafe.WriteUnaligned(epollEvent, flags);
        Unsafe.WriteUnaligned(epollEvent + DataOffset, token);
        return Libc.EpollControl(Descriptor, operation, descriptor, epollEvent);
    }
}
