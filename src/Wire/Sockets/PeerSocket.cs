using System.Diagnostics;
using Wire.Associations;
using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Sockets;

/// <summary>
/// A handle's one socket: it gets a slot, opens or takes a socket, and drives <see cref="WireStateMachine"/>.
/// At any time there is at most one of a caller, an attempt and a carrier.
/// </summary>
internal sealed class PeerSocket : ISocketOwner, ISlotOwner
{
    private const long WorkingBytes = 64 * 1024;
    private const long IdleAfter = 20 * Time.Millisecond;

    private readonly NodeContext _context;
    private readonly SocketManager _manager;
    private readonly ISocketClient _client;
    private readonly ITunnelUser _dialler;
    private readonly LoopTask _task;
    private SocketSlot _slot;
    private Caller? _caller;
    private SocketAttempt? _attempt;
    private SocketCarrier? _carrier;
    private long _drainDeadline;

    // A caller with no other carrier was turned away, so this side calls back when it has room.
    private bool _mustCallBack;

    /// <param name="context">This node's.</param>
    /// <param name="manager">Has the slots, and connects.</param>
    /// <param name="client">Says when and where to connect.</param>
    /// <param name="dialler">Runs a handshake in the socket, where there is no association.</param>
    /// <param name="task">Calls <see cref="Run"/>, and is woken when there is something to do.</param>
    public PeerSocket(
        NodeContext context, SocketManager manager, ISocketClient client, ITunnelUser dialler, LoopTask task)
    {
        (_context, _manager, _client, _dialler, _task) = (context, manager, client, dialler, task);
        _slot = manager.CreateSlot(this);
    }

    private enum Closure
    {
        Reset,
        InOrder,
        AfterPeer,
    }

    public WireState State { get; private set; }

    /// <summary>The path into a socket that can carry a handshake now.</summary>
    public NetworkPath? Tunnel => _attempt is { IsTunnel: true } ? _attempt.Socket.Path : null;

    /// <summary>Since when the socket has carried data, or <see cref="Time.Never"/>.</summary>
    public long OpenedAt => State == WireState.UsingTcp ? _carrier!.OpenedAt : Time.Never;

    public bool IsWaitingForSlot => _slot.IsRequested && !_slot.IsGranted;

    public bool IsUnused => !_slot.IsRequested;

    private Settings Settings => _context.Settings;

    /// <summary>A caller or a carrier exists only while the client has an association.</summary>
    private ISocketAssociation Association => _client.Association!;

    /// <summary>Does what is due, and returns when to run again.</summary>
    public long Run(long now)
    {
        long deadline = Time.Never;
        if (_carrier is not null)
        {
            deadline = RunCarrier(_carrier, now);
        }
        else if (_attempt is not null)
        {
            deadline = RunAttempt(_attempt, now);
        }

        return _carrier is null && _attempt is null ? SeekSocket(now) : deadline;
    }

    /// <summary>Takes an accepted socket whose hello is authentic and fresh.</summary>
    public void OnHello(FramedSocket socket, HelloMessage hello, long now)
    {
        socket.Owner = this;
        Greetings greetings = Association.Greetings;
        if (_attempt is not null && !_attempt.GivesWayTo(hello, now) && greetings.KeepsOwnSocket(hello))
        {
            greetings.Answer(socket, hello, HelloAnswer.Duplicate);
            socket.Close(reset: false);
            return;
        }

        // A peer that calls has no socket, whatever this side believes. An attempt's slot passes to the caller.
        Move(SocketEvent.Closed, now);
        DropUngreeted();
        _caller = new Caller(socket, hello, now + Settings.SocketTimeSlice);
        SeekSocket(now);
    }

    public void Disconnect(long now)
    {
        Move(SocketEvent.Leaving, now);
        if (_carrier is null)
        {
            DropUngreeted();
            ReleaseSlot();
        }
    }

    /// <summary>
    /// Closes whatever belongs to the association. An attempt that has not greeted may serve the next.
    /// </summary>
    public void OnAssociationEnding(CloseReason? close, bool keepTunnel, long now)
    {
        if (State == WireState.UsingTcp && close is not null && !_carrier!.Socket.IsBroken)
        {
            _carrier.Finish(disconnect: false, close);
        }

        Move(SocketEvent.Closed, now, close switch
        {
            null => Closure.Reset,
            CloseReason.Closed => Closure.AfterPeer,

            // A node's stop waits for this, so do it only where no datagram can bring the Close frame.
            CloseReason.Leaving when _client.Association?.Source.IsOnlyCarrier(now) == true => Closure.AfterPeer,
            _ => Closure.InOrder,
        });
        if (!keepTunnel || _attempt is not { Hello: null })
        {
            DropUngreeted();
            ReleaseSlot();
        }
    }

    void ISocketOwner.OnChanged(FramedSocket socket) => _task.Schedule();

    void ISocketOwner.OnFault(Exception exception)
    {
        _context.Log.InternalError(exception);
        _client.Association?.OnFault(exception);
    }

    void ISocketOwner.OnPacket(FramedSocket socket, Span<byte> packet, long now)
    {
        _task.Schedule();
        if (_carrier is { } carrier && carrier.OnPacket(packet, now))
        {
            _slot.Touch();
            if (carrier.DisconnectArrived)
            {
                Move(SocketEvent.DisconnectArrived, now);
            }
        }
        else if (_attempt is null)
        {
            _context.Drops.Count(DropReason.NotAuthentic, socket.Path, now);
            socket.Break();
        }
        else if (_attempt.OnPacket(packet, now) is { } response)
        {
            OnResponse(_attempt, response, now);
        }
    }

    bool ISlotOwner.CanBeEvicted(long now)
    {
        // A few round trips' grace let the side that opened the socket start using it.
        long roundTrip = Association.RoundTrip.Smoothed;
        bool hasHadItsSlice = now - _carrier!.OpenedAt >= Settings.SocketTimeSlice + (4 * roundTrip);
        bool isIdle = !Association.Source.HasQueued && !Association.IsMidMessage;
        return hasHadItsSlice || (isIdle && now - _carrier.DataAt >= IdleAfter + (2 * roundTrip));
    }

    void ISlotOwner.Evict(long now)
    {
        _context.Counters.Evictions++;
        Move(SocketEvent.Leaving, now);
    }

    void ISlotOwner.OnSlotGranted() => _task.Schedule();

    /// <summary>Every change of state happens here, with what entering the new state means.</summary>
    private void Move(SocketEvent happened, long now, Closure closure = Closure.Reset)
    {
        WireState previous = State;
        State = WireStateMachine.Next(previous, happened);
        if (State == previous)
        {
            return;
        }

        switch (State)
        {
            case WireState.UsingTcp:
                Association.Source.OnSocketOpened(_carrier!, now);
                _slot.Touch();
                break;
            case WireState.UsingUdp:
                CloseCarrier(happened == SocketEvent.Closed ? closure : Closure.InOrder, now);
                break;
            default:
                BeginDrain(now);
                break;
        }

        _client.OnStateChanged(previous, State);
    }

    private long StepDeadline(long now) => now + Settings.SocketStepTimeout(Association.RoundTrip.Least);

    private void BeginDrain(long now)
    {
        Association.Source.OnSocketDraining();
        _slot.MarkLeaving();
        _drainDeadline = StepDeadline(now);
        _carrier!.Finish(disconnect: State == WireState.UsingUdpWaitingForTcpDisconnect);
        if (Association.Source.HasQueued)
        {
            _client.OnOutcome(SocketOutcome.Interrupted, now);
        }
    }

    private void CloseCarrier(Closure closure, long now)
    {
        SocketCarrier carrier = _carrier!;
        _carrier = null;
        if (closure == Closure.AfterPeer)
        {
            _manager.Closing.Add(carrier.Socket, _slot, StepDeadline(now));
            _slot = _manager.CreateSlot(this);
        }
        else
        {
            // The count falls first, so that whoever sees the close also sees that.
            ReleaseSlot();
            carrier.Socket.Close(reset: closure == Closure.Reset);
        }

        carrier.Dispose();
        Association.Source.OnSocketClosed();
    }

    private long RunCarrier(SocketCarrier carrier, long now)
    {
        long deadline = _drainDeadline;
        if (State == WireState.UsingTcp && !carrier.Socket.IsBroken)
        {
            RoundTrip roundTrip = Association.RoundTrip;
            long stallTimeout = Settings.SocketStallTimeout(roundTrip.ProbeTimeout, roundTrip.Least);
            long sendAt = Send(carrier, pingAfter: stallTimeout / 2, now);
            deadline = carrier.StalledSince + stallTimeout;
            if (now < deadline && !carrier.Socket.IsBroken)
            {
                return Math.Min(Math.Min(sendAt, deadline), LeaveWhenIdle(carrier, now));
            }
        }

        if (carrier.Socket.IsBroken || now >= deadline)
        {
            // A drain ends with the peer's close. One that runs into its deadline has stalled.
            if (State == WireState.UsingTcp || now >= deadline)
            {
                _client.OnOutcome(SocketOutcome.Lost, now);
            }

            Move(SocketEvent.Closed, now);
        }
        else if (carrier.Socket.Writer.PendingBytes == 0)
        {
            Move(SocketEvent.WriterEmptied, now);
        }

        return deadline;
    }

    private long Send(SocketCarrier carrier, long pingAfter, long now)
    {
        // A pong shows that the socket works, even if the peer has stopped receiving and acknowledges nothing.
        if (now >= carrier.StalledSince + pingAfter)
        {
            carrier.RequestAck();
        }

        long sendAt = carrier.Send(now);
        if (carrier.DataAt == now)
        {
            _slot.Touch();
        }

        if (carrier.Carried >= WorkingBytes)
        {
            _client.OnOutcome(SocketOutcome.Working, now);
        }

        long pingAt = carrier.StalledSince + pingAfter;
        return pingAt > now ? Math.Min(sendAt, pingAt) : sendAt;
    }

    /// <summary>The only carrier that works stays open for as long as the association.</summary>
    private long LeaveWhenIdle(SocketCarrier carrier, long now)
    {
        ISocketSource source = Association.Source;
        bool isSpare = !source.HasQueued && !source.KeepsSocket(now);
        long idleAt = isSpare ? carrier.DataAt + Settings.SocketIdleTimeout : Time.Never;
        if (now >= idleAt)
        {
            Move(SocketEvent.Leaving, now);
        }

        return idleAt;
    }

    private long RunAttempt(SocketAttempt attempt, long now)
    {
        long deadline = attempt.Run(now);
        if (now >= deadline)
        {
            OnAttemptFailed(now);
        }

        return deadline;
    }

    /// <summary>
    /// With no socket open: gets a slot for a caller, or for this node's own socket if one is wanted.
    /// </summary>
    private long SeekSocket(long now)
    {
        if (_caller is { } caller)
        {
            bool mayGetSlot = !caller.Socket.IsBroken && _slot.Request(isCaller: true);
            if (mayGetSlot && _slot.IsGranted)
            {
                _caller = null;
                HelloResponseMessage response =
                    Association.Greetings.Answer(caller.Socket, caller.Hello, HelloAnswer.Accepted);
                Open(caller.Socket, caller.Hello, response, now);
                return now;
            }

            if (mayGetSlot && now < caller.Deadline)
            {
                return caller.Deadline;
            }

            Association.Greetings.Answer(caller.Socket, caller.Hello, HelloAnswer.Busy);
            caller.Socket.Close(reset: false);
            _slot.Demote();
            (_caller, _mustCallBack) = (null, caller.Hello.IsOnlyPath);
        }

        long connectAt = _mustCallBack ? now : _client.ConnectAt(now);
        if (now < connectAt)
        {
            ReleaseSlot();
            return connectAt;
        }

        _slot.Request(isCaller: false);
        return _slot.IsGranted ? Connect(now) : Time.Never;
    }

    private long Connect(long now)
    {
        _mustCallBack = false;
        if (_manager.Connect(_client.TakeTarget(now), this) is not { } socket)
        {
            OnAttemptFailed(now);
            return now;
        }

        _attempt = new SocketAttempt(Settings, _client, _dialler, _manager.Handler, socket, now);
        return _attempt.Run(now);
    }

    private void OnResponse(SocketAttempt attempt, HelloResponseMessage response, long now)
    {
        _client.OnOutcome(SocketOutcome.Answered, now);
        if (response.Answer == HelloAnswer.Accepted)
        {
            _attempt = null;
            Association.Greetings.OnAccepted(response);
            Open(attempt.Socket, attempt.Hello!, response, now);
            return;
        }

        DropUngreeted();
        ReleaseSlot();
        _client.OnOutcome(SocketOutcome.TurnedAway, now);
    }

    private void OnAttemptFailed(long now)
    {
        bool wasRefused = _attempt?.Socket is null or { IsBroken: true, IsConnected: false };
        DropUngreeted();
        ReleaseSlot();
        _client.OnOutcome(wasRefused ? SocketOutcome.Refused : SocketOutcome.NotOpened, now);
    }

    private void Open(FramedSocket socket, HelloMessage hello, HelloResponseMessage response, long now)
    {
        Debug.Assert(_slot.IsGranted && State == WireState.UsingUdp, "A socket opens only in a slot of its own.");
        _mustCallBack = false;
        _client.OnOutcome(SocketOutcome.Opened, now);
        byte[] salt = [.. hello.Random, .. response.Random];
        _carrier = new SocketCarrier(Association, socket, salt, Settings.KeyLifetimeLog2, now);
        Move(SocketEvent.Greeted, now);
    }

    private void DropUngreeted()
    {
        _attempt?.Socket.Close(reset: true);
        _caller?.Socket.Close(reset: true);
        (_attempt, _caller) = (null, null);
    }

    private void ReleaseSlot()
    {
        _mustCallBack = false;
        if (_slot.IsRequested)
        {
            _slot.Release();
        }
    }

    /// <summary>An accepted socket that waits a short while for an eviction to make room.</summary>
    private sealed record Caller(FramedSocket Socket, HelloMessage Hello, long Deadline);
}
