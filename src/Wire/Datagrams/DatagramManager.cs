using Wire.Associations;
using Wire.Diagnostics;
using Wire.Platform;
using Wire.Protocol;
using Wire.Routing;
using Wire.Selector;

namespace Wire.Datagrams;

/// <summary>Owns the node's UDP socket: sorts what comes in by association, and sends packets by any route.</summary>
internal sealed class DatagramManager(LocalNode node, IDatagramSocket socket) : LoopTask(node.Selector), IReadyHandler, IFlushable
{
    private const int MaxBatchesPerTurn = 4;
    private const long RetryAfter = Time.Millisecond;

    // The senders that wait for room in the socket, each once. Those that got nothing out last time go first.
    private readonly List<LoopTask> _starved = [];
    private readonly List<LoopTask> _served = [];
    private readonly HashSet<LoopTask> _waiting = [];
    private bool _isStopped;

    // A packet for a relay or a tunnel is wrapped once more, so it cannot be built in the socket's buffer.
    private byte[]? _inner;

    public int MaxDatagramSize => socket.MaxDatagramSize;

    /// <summary>The kernel has no room, and datagrams wait for it.</summary>
    public bool IsBlocked => socket.IsBlocked;

    public void Start()
    {
        node.Counters.SendErrors = () => socket.SendErrors;
        socket.Watch(this, Readiness.Read);
    }

    public void WakeWhenThereIsRoom(LoopTask sender, bool hasSent)
    {
        if (_waiting.Add(sender))
        {
            (hasSent ? _served : _starved).Add(sender);
            Schedule();
        }
    }

    public void Stop()
    {
        _isStopped = true;
        Selector.Timers.Set(this, Time.Never);
        Selector.FlushNow(this);
        socket.Dispose();
    }

    void IReadyHandler.OnReady(Readiness readiness)
    {
        if ((readiness & Readiness.Write) != 0)
        {
            // A full interface leaves the socket writable, so only the timer watches again.
            socket.Watch(this, Readiness.Read);
            SendHeld();
        }

        bool more = (readiness & Readiness.Read) != 0;
        for (int batch = 0; more && batch < MaxBatchesPerTurn; batch++)
        {
            int count = socket.Receive(out more);
            for (int index = 0; index < count; index++)
            {
                Span<byte> packet = socket.GetReceived(index, out DatagramPath path);
                OnPacket(packet, new Route(path), node.Selector.Now);
            }
        }
    }

    /// <summary>Takes a packet from the socket or from a relay. The cheapest checks come first.</summary>
    public void OnPacket(Span<byte> packet, in Route route, long now)
    {
        Association? association = null;
        try
        {
            if (packet.Length < Packet.PrefixSize || route.Remote.Port == 0)
            {
                node.Junk.Count(DropReason.Malformed, route, now);
            }
            else if (Packet.TypeOf(packet) != PacketType.Transport || packet.Length < Packet.TransportOverhead)
            {
                node.Handshakes.OnPacket(packet, route, now);
            }
            else if ((association = node.Peers.FindAssociation(Packet.IdOf(packet))) is null)
            {
                node.Handshakes.OnUnknownAssociation(Packet.IdOf(packet), route, now);
            }
            else if (!route.MayLeadTo(association.Peer.Id))
            {
                node.Junk.Count(DropReason.Malformed, route, now);
            }
            else if (association.Ending is null)
            {
                association.Datagrams.OnPacket(packet, route, now);
            }
        }
        catch (Exception exception)
        {
            node.OnFault(exception, association);
        }
    }

    /// <summary>Room to build one packet in, for <see cref="SendBuffer"/>.</summary>
    public Span<byte> GetBuffer(scoped in Route route, int size) =>
        route.IsDirect ? socket.GetSendBuffer(size) : (_inner ??= new byte[RelayManager.MaxPacketSize]).AsSpan(0, size);

    public void SendBuffer(in Route route, ReadOnlySpan<byte> packet)
    {
        if (route.Tunnel is { } tunnel)
        {
            tunnel.Send(packet);
        }
        else if (route.Relay is not null)
        {
            RelayManager.SendThrough(route, packet);
        }
        else
        {
            socket.Send(packet.Length, route.Path);
            Selector.FlushAtEndOfTurn(this);
        }
    }

    public void Send(in Route route, ReadOnlySpan<byte> packet)
    {
        if (route.IsDirect)
        {
            packet.CopyTo(socket.GetSendBuffer(packet.Length));
        }

        SendBuffer(route, packet);
    }

    void IFlushable.Flush()
    {
        socket.Flush();
        if (socket.IsBlocked && !_isStopped && Deadline == Time.Never)
        {
            Schedule();
        }
    }

    internal override long Run(long now)
    {
        if (_isStopped)
        {
            return Time.Never;
        }

        SendHeld();
        socket.Watch(this, socket.IsBlocked ? Readiness.Read | Readiness.Write : Readiness.Read);
        return socket.IsBlocked ? now + RetryAfter : Time.Never;
    }

    internal override void OnFault(Exception exception) => node.Log.InternalError(exception);

    private void SendHeld()
    {
        socket.Flush();
        if (!socket.IsBlocked && _waiting.Count > 0)
        {
            _starved.ForEach(sender => sender.Schedule());
            _served.ForEach(sender => sender.Schedule());
            _starved.Clear();
            _served.Clear();
            _waiting.Clear();
        }
    }
}
