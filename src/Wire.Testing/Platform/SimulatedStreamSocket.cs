using Wire.Handshakes;
using Wire.Platform;
using Wire.Primitives;
using Wire.Testing.Links;
using Wire.Testing.Nats;
using Wire.Testing.Scheduling;

namespace Wire.Testing.Platform;

/// <summary>One end of a TCP connection: the handshake, the socket calls, and the ways in which it ends.</summary>
internal sealed class SimulatedStreamSocket(
    SimulatedPlatform platform, Endpoint local, Endpoint remote, int bufferBytes)
    : SimulatedSocket(platform), IStreamSocket
{
    private const int DefaultBufferBytes = 1024 * 1024;
    private const int HandshakePacketSize = 60;
    private const int MaxConnectRetries = 6;

    private readonly int _hostMoves = platform.Host.Moves;
    private TcpFlow? _outgoing;
    private TcpFlow? _incoming;
    private bool _isConnected;
    private bool _isBroken;

    public Endpoint Remote => remote;

    public int BufferBytes => bufferBytes > 0 ? bufferBytes : DefaultBufferBytes;

    public bool IsDialled { get; private set; }

    public bool IsOpen => !IsDisposed && !_isBroken;

    /// <summary>The other host, while the connection is open and carrying.</summary>
    public SimulatedHost? PeerHost => _isConnected && !_isBroken && !_outgoing!.IsStalled ? _outgoing.Channel.To : null;

    protected override Readiness Ready
    {
        get
        {
            if (_isBroken)
            {
                return Readiness.Read | Readiness.Write;
            }

            if (!_isConnected)
            {
                return Readiness.None;
            }

            bool canRead = _incoming!.Available > 0 || _incoming.IsAtEnd;
            bool canWrite = _outgoing!.Room > 0;
            return (canRead ? Readiness.Read : 0) | (canWrite ? Readiness.Write : 0);
        }
    }

    private SimulatedNetwork Network => Platform.Host.Network;

    private Journal Journal => Network.Journal;

    public void Dial()
    {
        IsDialled = true;
        Journal.Write($"{this} connects");
        SendHandshake(retries: 0);
    }

    public bool FinishConnect() => _isConnected && !_isBroken;

    public int Receive(Span<byte> buffer)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, this);
        if (_isBroken || !_isConnected)
        {
            return _isBroken ? IStreamSocket.Closed : 0;
        }

        int count = Math.Min(buffer.Length, _incoming!.Available);
        if (count == 0)
        {
            return _incoming.IsAtEnd && _incoming.Available == 0 ? IStreamSocket.Closed : 0;
        }

        count = Shorten(count, _incoming.Channel, _incoming.Channel.Link.SplitReads, Fault.SplitRead);
        _incoming.Read(buffer[..count]);
        return count;
    }

    public int Send(ReadOnlySpan<byte> bytes)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, this);
        if (_isBroken || !_isConnected)
        {
            return _isBroken ? IStreamSocket.Closed : 0;
        }

        int fitting = Math.Min(bytes.Length, _outgoing!.Room);
        int count = Shorten(fitting, _outgoing.Channel, _outgoing.Channel.Link.ShortWrites, Fault.ShortWrite);
        Journal.Write($"{this} sent {count} B #{Datagram.Fingerprint(bytes[..count]):x8}");
        _outgoing.Write(bytes[..count]);
        return count;
    }

    public void Abort()
    {
        Sever();
        Dispose();
    }

    public override void Sever()
    {
        _outgoing?.Reset();
        Break();
    }

    /// <summary>From now on every call fails, and what was unread is gone.</summary>
    public void Break()
    {
        if (!_isBroken)
        {
            _isBroken = true;
            Journal.Write($"{this} is reset");
            Signal();
        }
    }

    public void OnData()
    {
        if (!IsOpen)
        {
            _outgoing!.Reset();
        }

        Signal();
    }

    public void InjectReset()
    {
        Journal.Record(Fault.Reset, this);
        Sever();
    }

    public void InjectStall()
    {
        Journal.Record(Fault.Stall, this);
        _outgoing!.IsStalled = _incoming!.IsStalled = true;
    }

    public override string ToString() =>
        $"{Platform.Host} tcp {local.Port} > {Platform.Host.FindOwner(remote)?.Name ?? "nowhere"}:{remote.Port}";

    protected override void Close()
    {
        Journal.Write($"{this} closes");

        // A kernel answers the loss of unread bytes with a reset.
        if (_incoming?.Available > 0)
        {
            _outgoing!.Reset();
        }

        _outgoing?.Close();
    }

    private int Shorten(int count, Channel channel, double probability, Fault fault)
    {
        if (count < 2 || !channel.Chance(probability))
        {
            return count;
        }

        Journal.Record(fault, this);
        return channel.Cut(count);
    }

    private void SendHandshake(long retries)
    {
        if (!IsOpen)
        {
            return;
        }

        if (retries > MaxConnectRetries)
        {
            Break();
            return;
        }

        bool hasAddress = Platform.Host.Moves == _hostMoves;
        if (hasAddress
            && Transit.Depart(Platform.Host, new Header(local, remote, Caller: this)) is { } transit
            && transit.Arrive(out Endpoint dialled) is { } target
            && target.Ports.FindListener(dialled)?.IsFull != true)
        {
            Channel forward = Network.GetChannel(Platform.Host, target);
            Channel backward = Network.GetChannel(target, Platform.Host);
            Fault? fault = forward.TcpBarrier()
                ?? backward.TcpBarrier()
                ?? forward.Hazard(HandshakePacketSize)
                ?? backward.Hazard(HandshakePacketSize);
            if (fault is null)
            {
                var attempt = new Attempt(forward, backward, transit.Header.Source, dialled, forward.Moves, retries);
                Network.Scheduler.At(forward.Carry(HandshakePacketSize), _ => ReachListener(attempt));
                return;
            }
        }

        Retry(retries);
    }

    private void Retry(long retries)
    {
        Journal.Record(Fault.HangingConnect, this);
        Network.Scheduler.After(Time.Second << (int)retries, SendHandshake, retries + 1);
    }

    private void ReachListener(Attempt attempt)
    {
        (Channel forward, Channel backward) = (attempt.Forward, attempt.Backward);
        if (attempt.HasLostItsWay)
        {
            Retry(attempt.Retries);
            return;
        }

        long answered = backward.Carry(HandshakePacketSize);
        if (forward.Link.RefusesConnects || forward.To.Ports.FindListener(attempt.Dialled) is not { } listener)
        {
            Journal.Record(Fault.RefusedConnect, this);
            Network.Scheduler.At(answered, _ => Break());
            return;
        }

        Network.Scheduler.At(answered, _ =>
        {
            if (!IsOpen)
            {
                return;
            }

            if (attempt.HasLostItsWay)
            {
                Retry(attempt.Retries);
                return;
            }

            SimulatedStreamSocket peer = listener.Answer(attempt.Dialled, attempt.Caller);
            _outgoing = peer._incoming = new TcpFlow(forward, backward, this, peer);
            _incoming = peer._outgoing = new TcpFlow(backward, forward, peer, this);
            _isConnected = peer._isConnected = true;
            Network.Scheduler.At(forward.Carry(HandshakePacketSize), _ => listener.Enqueue(peer));
            Signal();
        });
    }

    /// <summary>One try at the handshake, with both endpoints as the listener sees them.</summary>
    private sealed record Attempt(
        Channel Forward, Channel Backward, Endpoint Caller, Endpoint Dialled, int Moves, long Retries)
    {
        public bool HasLostItsWay => Forward.Moves != Moves;
    }
}
