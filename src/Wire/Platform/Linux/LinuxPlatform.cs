using System.Diagnostics.CodeAnalysis;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>The tuned back end: epoll, datagrams in batches, and direct system calls wherever bytes move.</summary>
[SuppressMessage("Design", "CA1001", Justification = "The loop thread frees it after the last turn.")]
internal sealed class LinuxPlatform(LinuxFeatures features) : HostPlatform
{
    private readonly Dictionary<int, HostSocket> _watched = [];
    private readonly DatagramBatches _batches = new();
    private Epoll? _epoll;

    public LinuxPlatform()
        : this(LinuxFeatures.All)
    {
    }

    public static bool IsSupported { get; } =
        RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.Arm64
            && Libc.IsAvailable
            && Epoll.Probe();

    public override StreamSocket WrapStream(Socket socket, Endpoint remote) =>
        new LinuxStreamSocket(this, socket, remote);

    public override void ChangeInterest(HostSocket socket, Readiness interest)
    {
        _epoll?.Change(socket.Descriptor, socket.Interest, interest);
        if (interest == Readiness.None)
        {
            _watched.Remove(socket.Descriptor);
        }
        else
        {
            _watched[socket.Descriptor] = socket;
        }
    }

    protected override IDatagramSocket WrapDatagrams(Socket socket, bool isWildcard) =>
        new LinuxDatagramSocket(this, socket, isWildcard, _batches, features);

    protected override void Open()
    {
        _epoll = new Epoll(waitsPrecisely: (features & LinuxFeatures.PreciseWait) != 0);
        foreach ((int descriptor, HostSocket socket) in _watched)
        {
            _epoll.Change(descriptor, Readiness.None, socket.Interest);
        }
    }

    protected override void Close() => Interlocked.Exchange(ref _epoll, null)?.Dispose();

    protected override void Signal() => _epoll?.Signal();

    protected override void PrepareThread()
    {
        // By default the kernel may end a sleep 50 µs late, which is longer than a round trip on a fast network.
        const int SetTimerSlack = 29;
        const nuint SlackNanoseconds = 5_000;
        _ = Libc.ProcessControl(SetTimerSlack, SlackNanoseconds, 0, 0, 0);
    }

    protected override bool Wait(long timeout)
    {
        Epoll epoll = _epoll!;
        bool isSignalled = false;
        int count = epoll.Wait(timeout);
        for (int index = 0; index < count; index++)
        {
            int descriptor = epoll.GetEvent(index, out Readiness readiness);
            if (descriptor == Epoll.SignalToken)
            {
                isSignalled = true;
            }
            else
            {
                Report(_watched[descriptor], readiness);
            }
        }

        return isSignalled;
    }
}
