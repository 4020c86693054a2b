using System.Diagnostics.CodeAnalysis;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>The tuned back end: epoll, datagrams in batches, and direct system calls wherever bytes move.</summary>
[SuppressMessage("Design", "CA1001", Justification = "The loop thread frees it after the last turn.")]
internal sealed class LinuxPlatform : HostPlatform
{
    private readonly LinuxFeatures _features;
    private readonly Dictionary<int, HostSocket> _watched = [];
    private readonly DatagramBatches _batches = new();
    private readonly SpinPolicy _spin = new();
    private readonly WorkBatcher _work;
    private Epoll? _epoll;
    private int _isSpinning;

    public LinuxPlatform()
        : this(LinuxFeatures.All)
    {
    }

    public LinuxPlatform(LinuxFeatures features)
    {
        _features = features;
        _work = new WorkBatcher(this);
    }

    public static bool IsSupported { get; } =
        RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.Arm64
            && Libc.IsAvailable
            && Epoll.Probe();

    public override void Wake()
    {
        if (WorkBatch.CurrentOf(this)?.TryHoldWake() != true)
        {
            base.Wake();
        }
    }

    public override void Offload(IThreadPoolWorkItem work)
    {
        bool isBatched = IsLoopThread ? _work.TryGather(work) : WorkBatch.CurrentOf(this)?.TryAdd(work) == true;
        if (!isBatched)
        {
            base.Offload(work);
        }
    }

    public override void BeforeCallback() => _work.Stop();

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
        new LinuxDatagramSocket(this, socket, isWildcard, _batches, _features);

    protected override void Open()
    {
        _epoll = new Epoll(waitsPrecisely: (_features & LinuxFeatures.PreciseWait) != 0);
        foreach ((int descriptor, HostSocket socket) in _watched)
        {
            _epoll.Change(descriptor, Readiness.None, socket.Interest);
        }
    }

    protected override void Close()
    {
        _work.Stop();
        Interlocked.Exchange(ref _epoll, null)?.Dispose();
    }

    protected override void Signal()
    {
        if (Volatile.Read(ref _isSpinning) == 0)
        {
            _epoll?.Signal();
        }
    }

    protected override void PrepareThread()
    {
        // By default the kernel may end a sleep 50 µs late, which is longer than a round trip on a fast network.
        const int SetTimerSlack = 29;
        const nuint SlackNanoseconds = 5_000;
        _ = Libc.ProcessControl(SetTimerSlack, SlackNanoseconds, 0, 0, 0);
    }

    protected override bool Wait(long timeout)
    {
        long now = Now;
        long deadline = Math.Min(timeout == Timeout.Infinite ? Time.Never : now + timeout, _work.EndTurn(now));
        if (deadline <= now)
        {
            Poll(0);
        }
        else
        {
            long start = now;
            bool foundWork = (_spin.ShouldSpin(start) && Spin(Math.Min(deadline, start + SpinPolicy.LongestSpin)))
                || Sleep(deadline);
            now = Now;
            _spin.OnWaited(now - start, foundWork);
        }

        // A batch is broken up by a timer, which has to be a fine one.
        _work.BeginTurn(_spin.IsBusy && _epoll!.WaitsPrecisely, now);
        return IsWakePending;
    }

    /// <summary>A signal that comes after the turn which it was for is no reason for another.</summary>
    private bool Sleep(long deadline)
    {
        bool foundWork;
        do
        {
            foundWork = Poll(deadline == Time.Never ? Timeout.Infinite : Math.Max(deadline - Now, 0)) || IsWakePending;
        }
        while (!foundWork && Now < deadline);

        return foundWork;
    }

    /// <summary>Yields between looks, since the thread that is to bring the work may want this very core.</summary>
    private bool Spin(long until)
    {
        Volatile.Write(ref _isSpinning, 1);
        bool isReady = false;
        for (long now = Now; now < until && !isReady && !IsWakePending;)
        {
            long before = now;
            Thread.Yield();
            now = Now;
            _spin.OnYielded(now - before, now);
            isReady = Poll(0);
        }

        // A full fence: whoever has left out its signal is seen here.
        Interlocked.Exchange(ref _isSpinning, 0);
        return isReady || IsWakePending;
    }

    /// <summary>Reports the sockets that are ready, and returns whether there were any.</summary>
    private bool Poll(long timeout)
    {
        Epoll epoll = _epoll!;
        bool isAnyReady = false;
        int count = epoll.Wait(timeout);
        for (int index = 0; index < count; index++)
        {
            int descriptor = epoll.GetEvent(index, out Readiness readiness);
            if (descriptor != Epoll.SignalToken)
            {
                Report(_watched[descriptor], readiness);
                isAnyReady = true;
            }
        }

        return isAnyReady;
    }
}
