using System.Net;
using System.Net.Sockets;
using Wire.Platform;
using Wire.Primitives;
using Wire.Testing.Links;
using Wire.Testing.Scheduling;

namespace Wire.Testing.Platform;

/// <summary>One process on a simulated host: gives its event loop turns, and owns its sockets.</summary>
internal sealed class SimulatedPlatform : IPlatform
{
    /// <summary>
    /// What waking a thread costs. It lets arrivals gather into batches, and keeps time moving under a busy loop.
    /// </summary>
    private const long WakeLatency = 10;

    private const int MaxTurnsWithoutWaiting = 200_000;
    private const int MaxWorkAfterTheEnd = 100_000;

    private readonly Scheduler _scheduler;
    private readonly Action<long> _turn;
    private readonly Action<long> _ring;
    private readonly Action<long> _runOffloaded;
    private readonly Queue<IThreadPoolWorkItem> _offloaded = new();
    private readonly List<SimulatedSocket> _signalled = [];
    private IEventLoop? _loop;
    private long _deadline = Time.Never;
    private long _alarm = Time.Never;
    private long _pausedUntil;
    private int _turnsWithoutWaiting;
    private bool _isTurnQueued;
    private bool _isInTurn;
    private bool _followsHost;
    private long _throwsAtLastOffload;
    private bool _mayHaveUnloggedException;

    public SimulatedPlatform(SimulatedHost host)
    {
        Host = host;
        _scheduler = host.Network.Scheduler;
        _turn = Turn;
        _ring = Ring;
        _runOffloaded = RunOffloaded;
        host.Processes.Add(this);
    }

    public event Action? TurnEnded;

    public SimulatedHost Host { get; }

    /// <summary>Those that the process has opened or accepted, and not yet disposed.</summary>
    public List<SimulatedSocket> Sockets { get; } = [];

    /// <summary>The address of the last bind, as it was asked for but with the port that was drawn.</summary>
    public Endpoint Bound { get; private set; }

    public long Connects { get; private set; }

    public bool HasCrashed { get; private set; }

    public bool IsRunning => !HasCrashed && _loop is { HasEnded: false };

    public long Now => _scheduler.Now;

    public bool IsLoopThread => _scheduler.IsCurrentThread;

    public long TimerTick => Math.Max(Time.From(Host.TimerTick), Time.Millisecond);

    public bool IsSimulated => true;

    public SynchronizationContext HandlerContext => new TestContext(_scheduler, Host.Network.Watch);

    public void Start(IEventLoop eventLoop)
    {
        _loop = eventLoop;
        Wake();
    }

    public void Wake()
    {
        if (_scheduler.TryEnter() && !_isTurnQueued)
        {
            _isTurnQueued = true;
            _scheduler.After(WakeLatency, _turn);
        }
    }

    public void Offload(IThreadPoolWorkItem work)
    {
        if (_scheduler.TryEnter())
        {
            // An async handler that something else has resumed offloads its exception.
            _offloaded.Enqueue(work);
            NoteThrowsSince(_throwsAtLastOffload);
            _throwsAtLastOffload = Host.Network.Watch.Throws;
            _scheduler.After(0, _runOffloaded);
        }
    }

    public void FillRandom(Span<byte> destination)
    {
        _scheduler.Enter();
        Host.Network.Random.NextBytes(destination);
    }

    public Endpoint[] FindSourceAddresses()
    {
        _scheduler.Enter();
        Endpoint?[] sources = [Host.FirstIPv4Address, Host.SourceFor(local: default, remote: default(Endpoint))];
        return [.. sources.OfType<Endpoint>()];
    }

    public Task<IPAddress[]> ResolveAsync(string host, CancellationToken cancellationToken) =>
        Host.Network.Resolve(host) is { Length: > 0 } addresses
            ? Task.FromResult(addresses)
            : Task.FromException<IPAddress[]>(new SocketException((int)SocketError.HostNotFound));

    public Binding Bind(Endpoint local, bool listen, int datagramBufferBytes, int streamBufferBytes)
    {
        Endpoint asked = local;

        // Options that suit a test on loopback then work unchanged.
        if (IPAddress.IsLoopback(local.ToIPEndPoint().Address))
        {
            local = Endpoint.From(Host.Address, local.Port);
            _followsHost = local.IsIPv4;
        }

        Endpoint reachable = Host.SourceFor(local) ?? throw new SocketException((int)SocketError.AddressNotAvailable);
        local = local with { Port = local.Port == 0 ? Host.Ports.DrawPort() : local.Port };
        var datagrams = new SimulatedDatagramSocket(this, local, datagramBufferBytes);
        Host.Ports.Add(datagrams);
        SimulatedListener? listener = listen ? Own(new SimulatedListener(this, local, streamBufferBytes)) : null;
        if (listener is not null)
        {
            Host.Ports.Listeners.Add(listener);
        }

        // An address that follows the host is a wildcard to the node, which then knows that it can change.
        Bound = asked with { Port = local.Port };
        Endpoint told = _followsHost ? PortTable.AnyIPv4 with { Port = local.Port } : local;
        return new Binding(Own(datagrams), listener, told, reachable with { Port = local.Port });
    }

    /// <summary>Sockets that were bound to a loopback address take the host's new address.</summary>
    public void OnMoved()
    {
        if (_followsHost && Host.FirstIPv4Address is { } address)
        {
            foreach (SimulatedSocket socket in Sockets)
            {
                (socket as SimulatedDatagramSocket)?.Local = address with { Port = Bound.Port };
                (socket as SimulatedListener)?.Local = address with { Port = Bound.Port };
            }
        }
    }

    public IStreamSocket? Connect(Endpoint local, Endpoint remote, int streamBufferBytes)
    {
        Endpoint allowed = local.IsWildcard && !_followsHost ? default : local;
        if (HasCrashed || Host.SourceFor(allowed, remote) is not { } source)
        {
            return null;
        }

        Endpoint from = source with { Port = Host.Ports.DrawPort() };
        SimulatedStreamSocket socket = Own(new SimulatedStreamSocket(this, from, remote, streamBufferBytes));
        Connects++;
        socket.Dial();
        return socket;
    }

    public T Own<T>(T socket)
        where T : SimulatedSocket
    {
        Sockets.Add(socket);
        return socket;
    }

    public void Signal(SimulatedSocket socket)
    {
        socket.IsSignalled = true;
        _signalled.Add(socket);
        if (!_isInTurn)
        {
            Wake();
        }
    }

    public void Pause(long duration) => _pausedUntil = Math.Max(_pausedUntil, Now + duration);

    /// <summary>
    /// Disconnects the process permanently. Its loop still gets turns, so that whoever awaits it is not left hanging.
    /// </summary>
    public void Crash()
    {
        HasCrashed = true;
        Sockets.ForEach(socket => socket.Sever());
    }

    /// <summary>A callback's exception is logged by offloaded work, and the test may have ended first.</summary>
    public void FinishLoggingExceptions()
    {
        for (int count = 0; _mayHaveUnloggedException && count < MaxWorkAfterTheEnd; count++)
        {
            RunNextOffloaded();
        }
    }

    private bool Postpone(Action<long> action)
    {
        if (Now < _pausedUntil)
        {
            _scheduler.At(_pausedUntil, action);
        }

        return Now < _pausedUntil;
    }

    private void RunOffloaded(long unused)
    {
        if (!Postpone(_runOffloaded))
        {
            RunNextOffloaded();
        }
    }

    private void RunNextOffloaded()
    {
        long throws = Host.Network.Watch.Throws;
        _offloaded.Dequeue().Execute();
        NoteThrowsSince(throws);
    }

    private void NoteThrowsSince(long throws) => _mayHaveUnloggedException =
        _offloaded.Count > 0 && (_mayHaveUnloggedException || Host.Network.Watch.Throws != throws);

    private void Turn(long unused)
    {
        if (Postpone(_turn))
        {
            return;
        }

        _isTurnQueued = false;
        if (_loop is not { HasEnded: false })
        {
            return;
        }

        long throws = Host.Network.Watch.Throws;
        _isInTurn = true;
        _loop.BeginTurn();
        for (int index = 0, count = _signalled.Count; index < count; index++)
        {
            _signalled[index].Dispatch();
        }

        long deadline = _loop.EndTurn();
        _isInTurn = false;
        NoteThrowsSince(throws);
        _signalled.RemoveAll(static socket => !(socket.IsSignalled = socket.IsDue));
        TurnEnded?.Invoke();
        if (_loop.HasEnded)
        {
            Host.Processes.Remove(this);
        }
        else
        {
            WaitUntil(_signalled.Count > 0 ? Now : deadline);
        }
    }

    private void WaitUntil(long deadline)
    {
        _turnsWithoutWaiting = deadline <= Now ? _turnsWithoutWaiting + 1 : 0;
        if (_turnsWithoutWaiting > MaxTurnsWithoutWaiting)
        {
            throw new InvalidOperationException($"The event loop on {Host} spins without ever waiting.");
        }

        _deadline = deadline <= Now || deadline >= Time.Never ? deadline : EndOfWait(deadline);
        SetAlarm();
    }

    /// <summary>Real waits are in whole milliseconds, and code that needs finer ones should fail here too.</summary>
    private long EndOfWait(long deadline)
    {
        static long RoundUp(long time, long unit) => (time + unit - 1) / unit * unit;

        return RoundUp(Now + RoundUp(deadline - Now, Time.Millisecond), Math.Max(Time.From(Host.TimerTick), 1));
    }

    // The deadline moves with nearly every turn, usually later. An alarm that is too early fires and is then set again.
    private void SetAlarm()
    {
        if (_deadline <= Now)
        {
            _deadline = Time.Never;
            Wake();
        }
        else if (_deadline < _alarm)
        {
            _alarm = _deadline;
            _scheduler.At(_alarm, _ring);
        }
    }

    private void Ring(long unused)
    {
        if (Now == _alarm)
        {
            _alarm = Time.Never;
            SetAlarm();
        }
    }
}
