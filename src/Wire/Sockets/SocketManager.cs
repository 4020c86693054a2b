using Wire.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Sockets;

/// <summary>Owns the node's listener, its cap, and the callers that have not yet said who they are.</summary>
internal sealed class SocketManager(
    NodeContext context, IListenerSocket? listener, Endpoint local, SocketCap sharedCap, ITunnelHandler handler)
    : LoopTask(context.Loop), IReadyHandler
{
    public const int MaxConnectors = 64;

    private const int MaxAcceptsPerTurn = 16;
    private const long PauseWhenExhausted = 100 * Time.Millisecond;

    private readonly LinkedList<SocketConnector> _connectors = new();
    private long _resumeAt = Time.Never;

    public SocketCap Cap { get; } = new(context.Loop, context.Settings.MaxOpenSockets);

    public ClosingSockets Closing { get; } = new(context);

    public ITunnelHandler Handler => handler;

    public int Connectors => _connectors.Count;

    public void Start() => listener?.Watch(this, Readiness.Read);

    public void Stop()
    {
        listener?.Dispose();
        _resumeAt = Time.Never;
        CloseConnectorsDueBy(Time.Never);
        Schedule();
    }

    public SocketSlot CreateSlot(ISlotOwner owner) => new(owner, Cap, sharedCap);

    /// <summary>Null if the connect failed at once.</summary>
    public FramedSocket? Connect(Endpoint remote, ISocketOwner owner) =>
        context.Platform.Connect(local, remote, context.Settings.SocketBufferSize) is { } socket
            ? new FramedSocket(context, socket, owner, remote, isConnected: false)
            : null;

    /// <summary>The connectors are kept in order of their deadlines.</summary>
    public void OnDeadlineExtended(SocketConnector connector)
    {
        _connectors.Remove(connector.Node);
        _connectors.AddLast(connector.Node);
    }

    public void Remove(SocketConnector connector)
    {
        connector.Node.List?.Remove(connector.Node);
        Schedule();
    }

    void IReadyHandler.OnReady(Readiness readiness)
    {
        try
        {
            Accept(Loop.Now);
        }
        catch (Exception exception)
        {
            OnFault(exception);
        }
    }

    internal override long Run(long now)
    {
        if (now >= _resumeAt)
        {
            _resumeAt = Time.Never;
            Start();
        }

        CloseConnectorsDueBy(now);
        return Math.Min(_resumeAt, _connectors.First?.Value.Deadline ?? Time.Never);
    }

    internal override void OnFault(Exception exception) => context.Log.InternalError(exception);

    private void Accept(long now)
    {
        bool exhausted = false;
        for (int count = 0; count < MaxAcceptsPerTurn && listener!.Accept(out exhausted) is { } socket; count++)
        {
            if (_connectors.Count == MaxConnectors)
            {
                ChooseOneToDrop().Close();
            }

            _connectors.AddLast(new SocketConnector(context, this, handler, socket, now).Node);
        }

        if (exhausted)
        {
            _resumeAt = now + PauseWhenExhausted;
            listener!.Watch(this, Readiness.None);
        }

        Schedule();
    }

    /// <summary>
    /// Picks a connector of the host that holds the most. An honest caller sends at once, but must be given time to be
    /// read.
    /// </summary>
    private SocketConnector ChooseOneToDrop()
    {
        SocketConnector[] crowd = [.. _connectors.GroupBy(connector => connector.Host).MaxBy(host => host.Count())!];
        return crowd.Take(crowd.Length / 2).FirstOrDefault(connector => !connector.HasSentPacket) ?? crowd[0];
    }

    private void CloseConnectorsDueBy(long now)
    {
        while (_connectors.First?.Value is { } oldest && oldest.Deadline <= now)
        {
            oldest.Close();
        }
    }
}
