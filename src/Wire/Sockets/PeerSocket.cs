using System.Diagnostics;
using Wire.Associations;
using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;

namespace Wire.Sockets;

/// <summary>
/// A handle's one socket: it gets a slot, opens or takes a socket, and drives <see cref="WireStateMachine"/>.
/// At any time there is at most one of a caller, an attempt and a carrier.
/// </summary>
internal sealed class PeerSocket : ISocketOwner, ISlotOwner
{
    private const long ProvenBytes = 64 * 1024;
    private const long IdleAfter = 20 * Time.Millisecond;

    private readonly LocalNode _node;
    private readonly Peer _peer;
    private SocketSlot _slot;
    private Caller? _caller;
    private SocketAttempt? _attempt;
    private SocketCarrier? _carrier;
    private long _drainDeadline;
    private bool _owesCall;

    public PeerSocket(LocalNode node, Peer peer)
    {
        (_node, _peer) = (node, peer);
        _slot = new SocketSlot(this, node.Sockets.Cap, node.Selector.SocketCap);
    }

    private enum Closure
    {
        Reset,
        InOrder,
        AfterPeer,
    }

    public WireState State { get; private set; }

    public Association? Association => _peer.Association;

    /// <summary>The way into a socket that can carry a handshake now.</summary>
    public Route? Tunnel => _attempt is { IsTunnel: true } ? _attempt.Socket.Route : null;

    public bool IsWaitingForSlot => _slot.IsAskedFor && !_slot.IsGranted;

    public bool IsUnused => !_slot.IsAskedFor;

    /// <summary>Does what is due, and returns when to run again.</summary>
    public long Run(long now)
    {
        long deadline = _carrier is not null ? Carry(_carrier, now) : _attempt is not null ? Try(_attempt, now) : Time.Never;
        return _carrier is null && _attempt is null ? Seek(now) : deadline;
    }

    /// <summary>Takes an accepted socket whose hello is authentic and fresh.</summary>
    public void OnHello(FramedSocket socket, HelloMessage hello, long now)
    {
        socket.Owner = this;
        Greetings greetings = Association!.Greetings;
        if (_attempt is not null && !_attempt.IsHanging(now) && greetings.KeepsOwnSocket(hello, _peer.Id))
        {
            greetings.Answer(socket, hello, HelloAnswer.Duplicate);
            socket.Close(reset: false);
            return;
        }

        // A peer that calls has no socket, whatever this side believes. An attempt's slot passes to the caller.
        Move(SocketEvent.Closed, now);
        DropUngreeted();
        _caller = new Caller(socket, hello, now + _node.Settings.SocketTurn);
        Seek(now);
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

    /// <summary>Closes whatever belongs to the association. An attempt that has not greeted yet may serve the next one.</summary>
    public void OnAssociationEnding(CloseReason? farewell, bool keepTunnel, long now)
    {
        if (State == WireState.UsingTcp && farewell is not null && !_carrier!.Socket.IsBroken)
        {
            _carrier.Finish(disconnect: false, farewell);
        }

        Move(SocketEvent.Closed, now, farewell switch
        {
            null => Closure.Reset,
            CloseReason.Closed => Closure.AfterPeer,

            // A node's stop waits for this, so only where no datagram can bring the news.
            CloseReason.Leaving when Association?.Datagrams.IsQuiet(now) == true => Closure.AfterPeer,
            _ => Closure.InOrder,
        });
        if (!keepTunnel || _attempt is not { Hello: null })
        {
            DropUngreeted();
            ReleaseSlot();
        }
    }

    void ISocketOwner.OnChanged(FramedSocket socket) => _peer.Schedule();

    void ISocketOwner.OnPacket(FramedSocket socket, Span<byte> packet, long now)
    {
        _peer.Schedule();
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
            _node.Junk.Count(DropReason.NotAuthentic, socket.Route, now);
            socket.Break();
        }
        else if (_attempt.OnPacket(packet, now) is { } response)
        {
            OnResponse(_attempt, response, now);
        }
    }

    bool ISlotOwner.CanBeEvicted(long now)
    {
        Association association = Association!;
        bool idle = _peer.Outbox.IsEmpty && !association.Incoming.IsMidMessage;
        long roundTrip = association.Datagrams.Transmission.RoundTrip.Smoothed;

        // A round trip's grace lets the side that opened the socket start using it.
        return now - _carrier!.OpenedAt >= _node.Settings.SocketTurn + (4 * roundTrip)
            || (idle && now - _carrier.DataAt >= IdleAfter + (2 * roundTrip));
    }

    void ISlotOwner.Evict(long now)
    {
        _node.Counters.Evictions++;
        Move(SocketEvent.Leaving, now);
    }

    void ISlotOwner.OnSlotGranted() => _peer.Schedule();

    /// <summary>Every change of state happens here, with what entering the new state means.</summary>
    private void Move(SocketEvent happened, long now, Closure closure = Closure.Reset)
    {
        WireState previous = State;
        State = WireStateMachine.Next(previous, happened);
        if (State == previous)
        {
            return;
        }

        SocketCarrier carrier = _carrier!;
        Association association = Association!;
        association.UseSocket(State == WireState.UsingTcp ? carrier : null);
        switch (State)
        {
            case WireState.UsingTcp:
                _slot.Touch();
                break;
            case WireState.UsingUdpWaitingForTcpDisconnect or WireState.UsingUdpWaitingToDisconnect:
                _slot.MarkLeaving();
                _drainDeadline = now + _node.Settings.SocketStepTimeout(association.Datagrams.Transmission.RoundTrip.Least);
                carrier.Finish(disconnect: State == WireState.UsingUdpWaitingForTcpDisconnect);
                if (!_peer.Outbox.IsEmpty)
                {
                    _peer.Demand.OnTurnEnded(now);
                }

                break;
            case WireState.UsingUdp:
                _carrier = null;
                if (closure == Closure.AfterPeer)
                {
                    long roundTrip = association.Datagrams.Transmission.RoundTrip.Least;
                    _node.Sockets.Closing.Add(carrier.Socket, _slot, now + _node.Settings.SocketStepTimeout(roundTrip));
                    _slot = new SocketSlot(this, _node.Sockets.Cap, _node.Selector.SocketCap);
                }
                else
                {
                    // The count falls first, so that whoever sees the close also sees that.
                    ReleaseSlot();
                    carrier.Socket.Close(reset: closure == Closure.Reset && happened == SocketEvent.Closed);
                }

                carrier.Dispose();
                association.Outgoing.OnSocketClosed();

                // The last status may have gone down with the socket.
                association.Datagrams.SendCredit();
                break;
        }

        _peer.OnStateChanged(previous, State);
    }

    private long Carry(SocketCarrier carrier, long now)
    {
        Association association = Association!;
        long deadline = _drainDeadline;
        if (State == WireState.UsingTcp && !carrier.Socket.IsBroken)
        {
            RoundTrip roundTrip = association.Datagrams.Transmission.RoundTrip;
            long stallTimeout = _node.Settings.SocketStallTimeout(roundTrip.ProbeTimeout, roundTrip.Least);

            // A pong shows that the socket works, though a peer that has stopped receiving confirms nothing.
            if (now >= carrier.StalledSince + (stallTimeout / 2))
            {
                carrier.Ask();
            }

            long sendAt = carrier.Send(now);
            long pingAt = carrier.StalledSince + (stallTimeout / 2);
            sendAt = pingAt > now ? Math.Min(sendAt, pingAt) : sendAt;
            if (carrier.DataAt == now)
            {
                _slot.Touch();
            }

            if (carrier.Carried >= ProvenBytes)
            {
                _peer.Demand.OnWorked();
            }

            // The only path that works stays open for as long as the association.
            bool spare = _peer.Outbox.IsEmpty && !association.Datagrams.IsQuiet(now);
            long idleAt = spare ? carrier.DataAt + _node.Settings.SocketIdleTimeout : Time.Never;
            deadline = carrier.StalledSince + stallTimeout;
            if (now < deadline && !carrier.Socket.IsBroken)
            {
                if (now >= idleAt)
                {
                    Move(SocketEvent.Leaving, now);
                }

                return Math.Min(Math.Min(sendAt, idleAt), deadline);
            }
        }

        if (carrier.Socket.IsBroken || now >= deadline)
        {
            // A drain ends with the peer's close. One that runs into its deadline has stalled.
            if (State == WireState.UsingTcp || now >= deadline)
            {
                _peer.Demand.OnFailed(now);
            }

            Move(SocketEvent.Closed, now);
        }
        else if (carrier.Socket.Writer.PendingBytes == 0)
        {
            Move(SocketEvent.WriterEmptied, now);
        }

        return deadline;
    }

    private long Try(SocketAttempt attempt, long now)
    {
        long deadline = attempt.Run(now);
        if (now >= deadline)
        {
            OnAttemptFailed(now);
        }

        return deadline;
    }

    /// <summary>With no socket: gets a slot for a caller, or for a socket of this node's own when one is wanted.</summary>
    private long Seek(long now)
    {
        if (_caller is { } caller)
        {
            bool hopeful = !caller.Socket.IsBroken && _slot.Ask(isCaller: true);
            if (hopeful && _slot.IsGranted)
            {
                _caller = null;
                Open(caller.Socket, caller.Hello, Association!.Greetings.Answer(caller.Socket, caller.Hello, HelloAnswer.Accepted), now);
                return now;
            }

            if (hopeful && now < caller.Deadline)
            {
                return caller.Deadline;
            }

            Association!.Greetings.Answer(caller.Socket, caller.Hello, HelloAnswer.Busy);
            caller.Socket.Close(reset: false);
            _slot.Demote();
            (_caller, _owesCall) = (null, caller.Hello.IsOnlyPath);
        }

        long askAt = _owesCall ? now : _peer.Demand.AskAt(now);
        if (now < askAt)
        {
            ReleaseSlot();
            return askAt;
        }

        _slot.Ask(isCaller: false);
        return _slot.IsGranted ? Connect(now) : Time.Never;
    }

    private long Connect(long now)
    {
        _owesCall = false;
        Endpoint target = _peer.Endpoints.TakeSocketTarget(isLastTry: now >= _peer.Demand.LastTryAt);
        _peer.Demand.OnTried(now);
        if (_node.Sockets.Connect(target, this) is not { } socket)
        {
            OnAttemptFailed(now);
            return now;
        }

        _attempt = new SocketAttempt(_node, _peer, socket, now);
        return _attempt.Run(now);
    }

    private void OnResponse(SocketAttempt attempt, HelloResponseMessage response, long now)
    {
        _peer.Endpoints.OnSocketAnswered();
        if (response.Answer == HelloAnswer.Accepted)
        {
            _attempt = null;
            Association!.Greetings.OnAccepted(response);
            Open(attempt.Socket, attempt.Hello!, response, now);
            return;
        }

        DropUngreeted();
        ReleaseSlot();
        _peer.Demand.OnTurnedAway(now);
    }

    private void OnAttemptFailed(long now)
    {
        bool wasRefused = _attempt?.Socket is null or { IsBroken: true, IsConnected: false };
        DropUngreeted();
        ReleaseSlot();
        _peer.Demand.OnConnectFailed(wasRefused, now);
    }

    private void Open(FramedSocket socket, HelloMessage hello, HelloResponseMessage response, long now)
    {
        Debug.Assert(_slot.IsGranted && State == WireState.UsingUdp, "A socket opens only in a slot of its own.");
        (_owesCall, _peer.Demand.IsFailing) = (false, false);
        _carrier = new SocketCarrier(_node, Association!, socket, hello, response, now);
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
        _owesCall = false;
        if (_slot.IsAskedFor)
        {
            _slot.Release();
        }
    }

    /// <summary>An accepted socket that waits a short while for an eviction to make room.</summary>
    private sealed record Caller(FramedSocket Socket, HelloMessage Hello, long Deadline);
}
