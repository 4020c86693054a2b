using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using System.Security.Cryptography;
using Wire.Primitives;

namespace Wire.Platform.Host;

/// <summary>What the real back ends share: the clock, the thread and its turns, and the making of sockets.</summary>
internal abstract class HostPlatform : IPlatform
{
    // Keeps a timeout within every system call's range. A turn that comes early finds nothing to do.
    private const long MaxWait = 1_800 * Time.Second;

    private static readonly long Origin = Stopwatch.GetTimestamp();
    private static readonly double MicrosecondsPerTick = (double)Time.Second / Stopwatch.Frequency;

    private readonly List<HostSocket> _ready = [];
    private Thread? _thread;

    // Set until the first turn, which needs no signal because it waits for nothing.
    private int _isWakePending = 1;

    public long Now => (long)((Stopwatch.GetTimestamp() - Origin) * MicrosecondsPerTick);

    public bool IsLoopThread => Thread.CurrentThread == _thread;

    public long TimerTick { get; } = OperatingSystem.IsWindows() ? Time.Second / 64 : Time.Millisecond;

    public bool IsSimulated => false;

    /// <summary>Whether a <see cref="Wake"/> awaits its turn, whatever became of its signal.</summary>
    protected bool IsWakePending => Volatile.Read(ref _isWakePending) != 0;

    public void Start(IEventLoop eventLoop)
    {
        var thread = new Thread(() => Run(eventLoop)) { Name = "Wire selector", IsBackground = true };
        if (Interlocked.CompareExchange(ref _thread, thread, null) is not null)
        {
            throw new InvalidOperationException("The platform has already been started.");
        }

        try
        {
            Open();

            // The loop must not keep its creator's async-local values alive.
            thread.UnsafeStart();
        }
        catch
        {
            Close();
            throw;
        }
    }

    public virtual void Wake()
    {
        if (Interlocked.Exchange(ref _isWakePending, 1) == 0)
        {
            try
            {
                Signal();
            }
            catch (ObjectDisposedException)
            {
                // The last turn ended meanwhile.
            }
        }
    }

    public virtual void Offload(IThreadPoolWorkItem work) =>
        ThreadPool.UnsafeQueueUserWorkItem(work, preferLocal: false);

    public virtual void BeforeCallback()
    {
    }

    public void FillRandom(Span<byte> destination) => RandomNumberGenerator.Fill(destination);

    public Task<IPAddress[]> ResolveAsync(string host, CancellationToken cancellationToken) =>
        Dns.GetHostAddressesAsync(host, cancellationToken);

    public Endpoint[] FindSourceAddresses() => HostAddress.FindSources();

    public bool HasAddress(Endpoint endpoint) => HostAddress.IsOwn(endpoint);

    public Binding Bind(Endpoint local, bool listen, int datagramBufferBytes, int streamBufferBytes)
    {
        if (local.IsWildcard && !Socket.OSSupportsIPv6)
        {
            local = Endpoint.FromIPv4(0, local.Port);
        }

        Endpoint reachable = local.IsWildcard ? HostAddress.FindLikeliest(allowIPv6: !local.IsIPv4) : local;
        (Socket datagrams, Socket? listener, ushort port) = SocketFactory.BindPair(
            local,
            at => SocketFactory.BindDatagrams(at, datagramBufferBytes),
            at => listen ? SocketFactory.Listen(at, streamBufferBytes) : null);

        return new Binding(
            WrapDatagrams(datagrams, local.IsWildcard),
            listener is null ? null : new ListenerSocket(this, listener),
            local with { Port = port },
            reachable with { Port = port });
    }

    public IStreamSocket? Connect(Endpoint local, Endpoint remote, int streamBufferBytes)
    {
        if (!local.IsWildcard && local.IsIPv4 != remote.IsIPv4)
        {
            return null;
        }

        Socket? socket = null;
        try
        {
            socket = SocketFactory.Create(remote, SocketType.Stream, streamBufferBytes);
            StreamSocket stream = WrapStream(socket, remote);
            if (stream.StartConnect(local with { Port = 0 }))
            {
                return stream;
            }
        }
        catch (SocketException)
        {
            // No descriptor, no IP route or no such address family: all are a failed attempt.
        }

        socket?.Dispose();
        return null;
    }

    /// <summary>Takes over a TCP socket. Throws <see cref="SocketException"/>.</summary>
    public abstract StreamSocket WrapStream(Socket socket, Endpoint remote);

    /// <summary>Called before a socket's interest changes to <paramref name="interest"/>.</summary>
    public abstract void ChangeInterest(HostSocket socket, Readiness interest);

    /// <summary>Takes over a bound UDP socket. Any thread.</summary>
    protected abstract IDatagramSocket WrapDatagrams(Socket socket, bool isWildcard);

    /// <summary>
    /// Acquires what waiting needs. This is left to the start, so that a platform that never starts leaks nothing.
    /// </summary>
    protected abstract void Open();

    /// <summary>Frees what <see cref="Open"/> acquired, even if that failed halfway.</summary>
    protected abstract void Close();

    /// <summary>
    /// Ends the wait. Any thread, so it may race with <see cref="Close"/> and throw
    /// <see cref="ObjectDisposedException"/>.
    /// </summary>
    protected abstract void Signal();

    /// <summary>
    /// Waits, calls <see cref="Report"/> for each ready socket, and returns whether it was woken.
    /// </summary>
    /// <param name="timeout">Microseconds, or <see cref="Timeout.Infinite"/>.</param>
    protected abstract bool Wait(long timeout);

    protected virtual void PrepareThread()
    {
    }

    /// <summary>
    /// Notes the socket itself before any handler runs, so that a descriptor reused in this turn inherits no event.
    /// </summary>
    protected void Report(HostSocket socket, Readiness readiness)
    {
        if (socket.MarkReady(readiness))
        {
            _ready.Add(socket);
        }
    }

    /// <summary>
    /// Lets the next <see cref="Wake"/> send a signal. Only a turn may follow this, because callers that found a wake
    /// pending rely on it. A full fence, so that the turn sees what they posted.
    /// </summary>
    private void RearmWake() => Interlocked.Exchange(ref _isWakePending, 0);

    private void Run(IEventLoop eventLoop)
    {
        try
        {
            PrepareThread();
            RearmWake();
            long deadline = 0;
            do
            {
                if (Wait(deadline >= Time.Never ? Timeout.Infinite : Math.Clamp(deadline - Now, 0, MaxWait)))
                {
                    RearmWake();
                }

                eventLoop.BeginTurn();
                Dispatch();
                deadline = Math.Max(eventLoop.EndTurn(), 0);
            }
            while (!eventLoop.HasEnded);
        }
        finally
        {
            Volatile.Write(ref _isWakePending, 1);
            Close();
        }
    }

    private void Dispatch()
    {
        foreach (HostSocket socket in _ready)
        {
            socket.Dispatch();
        }

        _ready.Clear();
    }
}
