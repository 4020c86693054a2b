using System.Collections.Concurrent;
using System.Diagnostics.CodeAnalysis;
using System.Net.Sockets;
using System.Runtime.CompilerServices;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using Wire.Associations;
using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Peers;
using Wire.Platform;
using Wire.Protocol;
using Wire.Queues;
using Wire.Routing;
using Wire.Security;
using Wire.Selector;
using Wire.Sockets;

namespace Wire;

/// <summary>The loop's side of a <see cref="WireNode"/>: its identity, its parts, and its start and stop.</summary>
[SuppressMessage("Design", "CA1001", Justification = "A token source without a timer holds nothing to free.")]
internal sealed class LocalNode : LoopTask
{
    private const int MaxQueuedLogLines = 4_096;

    /// <summary>How long disposal waits, beyond the linger, for handlers and loggers that block.</summary>
    private const long HandlersGrace = 10 * Time.Second;

    /// <summary>A handler that has not returned by this long after it could go on is taken to be blocked on its own call.</summary>
    private static readonly TimeSpan HandlerReturnTime = TimeSpan.FromMilliseconds(250);

    private readonly bool _ownsSelector;
    private readonly SerialQueue _logLines;
    private readonly CancellationTokenSource _stopSignal = new();

    // First the loop has drained and closed the sockets; then the last event and log line are out too.
    private readonly Waiter<bool> _closed = new();
    private readonly Waiter<bool> _stopped = new();

    // One for each association that ended with unread messages, which the limits on peers and on each one's fresh starts bound.
    private readonly ConcurrentQueue<(Peer Peer, Action Release)> _releases = new();
    private long _generation;
    private bool _started;
    private int _stopping;
    private long _drainDeadline = Time.Never;

    public LocalNode(WireNode owner, WireOptions options, Settings settings, SelectorManager selector, bool ownsSelector)
        : base(selector)
    {
        (Settings, Platform, _ownsSelector) = (settings, selector.Platform, ownsSelector);
        Epoch = Platform.NextId();
        _logLines = new SerialQueue(Platform, MaxQueuedLogLines, onException: static _ => { });
        Log = options.LoggerFactory is { } factory ? new OffLoopLogger(factory.CreateLogger("Wire"), _logLines, Platform) : NullLogger.Instance;
        LoopContext = new CallbackContext(Platform, exception => Log.ApplicationThrew(exception, "async code in InlineReceiver or Admit"));
        Key = options.Key ?? new NodeKey(Platform.GenerateKey());
        Id = settings.ChosenId ?? Key.Id;
        Budget = new ReceiveBudget(settings.ReceiveBudget);
        Junk = new JunkLog(this);
        Events = new NodeEvents(this, owner);
        Received = new ReceiveQueue(this);
        Peers = new PeerTable(this);
        Handshakes = new HandshakeManager(this);
        Relays = new RelayManager(this);

        Binding binding = Bind();
        Endpoint advertised = settings.Advertise ?? binding.Reachable;
        Address = new NodeAddress(Id, advertised.Port == 0 ? advertised with { Port = binding.Local.Port } : advertised);
        Local = binding.Local;
        Datagrams = new DatagramManager(this, binding.Datagrams);
        Sockets = new SocketManager(this, binding.Listener, binding.Local);
        WireMetrics.Add(this);
        if (!selector.TryAdd(this))
        {
            WireMetrics.Remove(this);
            binding.Datagrams.Dispose();
            binding.Listener?.Dispose();
            throw new ObjectDisposedException(nameof(SelectorManager), "WireOptions.Selector has been disposed.");
        }
    }

    public Settings Settings { get; }

    public IPlatform Platform { get; }

    public ILogger Log { get; }

    /// <summary>For the callbacks that run on the loop.</summary>
    public CallbackContext LoopContext { get; }

    /// <summary>Cancelled, off the loop, once the node has stopped.</summary>
    public CancellationToken StopToken => _stopSignal.Token;

    /// <inheritdoc cref="WireNode.LastPeerError"/>
    public WireException? LastPeerError { get; set; }

    public NodeKey Key { get; }

    public NodeId Id { get; }

    /// <summary>Tells this run of the node from any other with its id.</summary>
    public long Epoch { get; }

    public NodeAddress Address { get; }

    /// <summary>What the sockets are bound to.</summary>
    public Endpoint Local { get; }

    public NodeCounters Counters { get; } = new();

    public JunkLog Junk { get; }

    public NodeEvents Events { get; }

    public ReceiveBudget Budget { get; }

    public ReceiveQueue Received { get; }

    public PeerTable Peers { get; }

    public HandshakeManager Handshakes { get; }

    public RelayManager Relays { get; }

    public DatagramManager Datagrams { get; }

    public SocketManager Sockets { get; }

    /// <summary>
    /// Every queue and waiting list checks this under its own lock, and the stop takes each of those locks after it
    /// is set. So a call either throws, or has added something that the stop will find.
    /// </summary>
    public bool IsStopping => Volatile.Read(ref _stopping) != 0;

    public bool HasStopped { get; private set; }

    public bool HasClosed => _closed.Task.IsCompleted;

    private TimeSpan LongestStop => Time.ToSpan(Math.Min(Settings.Linger + HandlersGrace, int.MaxValue * Time.Millisecond));

    public void ThrowIfStopping()
    {
        if (IsStopping)
        {
            ThrowDisposed();
        }
    }

    public long NextGeneration() => ++_generation;

    public NodeInfo Describe(long generation, long associationId)
    {
        Features features = (Settings.MaxOpenSockets > 0 ? Features.AcceptsSockets : 0)
            | (Settings.AllowRelay ? Features.Relays : 0)
            | (Settings.ChosenId is null ? 0 : Features.ChosenId)
            | (Settings.Advertise is null ? 0 : Features.Advertises);
        return new NodeInfo(features, Epoch, generation, associationId, Settings.MaxMessageSize, (byte)Settings.KeyLifetimeLog2, Address.Target, Id);
    }

    /// <summary>With a secret, a flight that can be read came from a holder of it.</summary>
    public NodeId Identify(NoiseHandshake noise, in NodeInfo remote) =>
        Settings.Secret is not null && remote.Has(Features.ChosenId) ? remote.Id : NodeKey.IdOf(noise.RemoteStaticKey);

    public bool Admits(NodeAddress peer)
    {
        if (Settings.Admit is not { } admit)
        {
            return true;
        }

        try
        {
            LoopContext.Enter(admit);
            return admit(peer);
        }
        catch (Exception exception)
        {
            Log.ApplicationThrew(exception, nameof(WireOptions.Admit));
            return false;
        }
    }

    /// <summary>Runs <paramref name="release"/> on the loop once all that is in the receive queue now has been read.</summary>
    public void HoldUntilRead(Peer peer, Action release)
    {
        Peers.Lingering++;
        peer.Lingering++;
        Received.WhenRead(() =>
        {
            _releases.Enqueue((peer, release));
            Post();
        });
    }

    /// <summary>Contains a fault in Wire to the association that met it.</summary>
    public void OnFault(Exception exception, Association? association)
    {
        Log.InternalError(exception);
        association?.End(new Ending(Errors.Internal(association.Peer.Address, exception), CloseReason.GaveUp));
    }

    /// <summary>Any thread.</summary>
    public void BeginStop()
    {
        if (Interlocked.Exchange(ref _stopping, 1) == 0)
        {
            Post();
        }
    }

    public void WaitUntilStopped()
    {
        if (!Platform.IsLoopThread)
        {
            (SerialQueue.CurrentCall is null ? _stopped : _closed).Task.Wait(LongestStop);
        }
    }

    /// <param name="wasClosed">An earlier call has brought the stop as far as the events, and waits for them itself.</param>
    public async Task WhenStoppedAsync(bool wasClosed = false)
    {
        if (Selector.IsInTurn)
        {
            return;
        }

        if (SerialQueue.CurrentCall is { } handler)
        {
            if (wasClosed && !Platform.IsSimulated)
            {
                return;
            }

            await WithinLongestStop(_closed.Task);
            if (await IsBlockedAsync(handler, _stopped.Task).ConfigureAwait(false))
            {
                return;
            }
        }

        await WithinLongestStop(_stopped.Task);
    }

    /// <summary>Waits for something that hands messages back, and then until their events have been raised.</summary>
    public async Task WhenHandedBackAsync(Task ended, CancellationToken cancellationToken)
    {
        SerialQueue.Call? handler = SerialQueue.CurrentCall;
        await ended.ConfigureAwait(false);
        var raised = new Waiter<bool>();
        Events.WhenRaised(() => raised.Succeed(Platform, true));
        if (handler is null || !await IsBlockedAsync(handler.Value, raised.Task).ConfigureAwait(false))
        {
            await WithinLongestStop(raised.Task.WaitAsync(cancellationToken));
            if (!raised.Task.IsCompleted)
            {
                cancellationToken.ThrowIfCancellationRequested();
            }
        }
    }

    internal override long Run(long now)
    {
        if (HasStopped)
        {
            return Time.Never;
        }

        if (!_started)
        {
            _started = true;
            Datagrams.Start();
            Sockets.Start();
            Log.Started(Address);
        }

        while (_releases.TryDequeue(out (Peer Peer, Action Release) read))
        {
            Peers.Lingering--;
            read.Peer.Lingering--;
            read.Release();
        }

        if (IsStopping && _drainDeadline == Time.Never)
        {
            // A message that was sent just before may not have reached its peer's run yet, so look in the next turn.
            _drainDeadline = now + Settings.Linger;
            Array.ForEach(Peers.SnapshotForStop(), peer => peer.Schedule());
            return now;
        }

        if (IsStopping && (now >= _drainDeadline || Peers.Active.All(peer => peer.Outbox.IsEmpty)))
        {
            Stop(now);
        }

        return HasStopped ? Time.Never : _drainDeadline;
    }

    internal override void OnFault(Exception exception) => Log.InternalError(exception);

    [DoesNotReturn]
    private static void ThrowDisposed() => throw new ObjectDisposedException(nameof(WireNode));

    /// <summary>Whether a handler keeps the events behind it from being raised. Nothing blocks in a simulation.</summary>
    private async Task<bool> IsBlockedAsync(SerialQueue.Call handler, Task eventsRaised)
    {
        if (Platform.IsSimulated || !handler.IsRunning)
        {
            return false;
        }

        await eventsRaised.WaitAsync(HandlerReturnTime).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        return handler.IsRunning;
    }

    private ConfiguredTaskAwaitable WithinLongestStop(Task task) =>
        (Platform.IsSimulated ? task : task.WaitAsync(LongestStop)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

    private Binding Bind()
    {
        for (int index = 0; ; index++)
        {
            Endpoint local = Settings.Listen[index];
            try
            {
                return Platform.Bind(local, Settings.MaxOpenSockets > 0, Settings.DatagramBufferSize, Settings.SocketBufferSize);
            }
            catch (SocketException exception)
            {
                bool isElsewhere = exception.SocketErrorCode is SocketError.AddressNotAvailable or SocketError.AddressFamilyNotSupported;
                if (!isElsewhere || index == Settings.Listen.Length - 1)
                {
                    throw Errors.CannotListen(local.ToString(), exception);
                }
            }
        }
    }

    private void Stop(long now)
    {
        HasStopped = true;
        try
        {
            // Relays go last, since the others' farewells may pass through them.
            foreach (Peer peer in Peers.SnapshotForStop().OrderBy(peer => peer.Route.Relays.Count == 0))
            {
                try
                {
                    peer.Stop(now);
                }
                catch (Exception exception)
                {
                    Log.InternalError(exception);
                }
            }
        }
        finally
        {
            Handshakes.Stop();
            Sockets.Stop();
            Datagrams.Stop();
            Received.End();
            Sockets.Closing.Stop(now + Math.Min(Settings.Linger, Time.Second), LeaveLoop);
        }
    }

    private void LeaveLoop()
    {
        Selector.Remove(this);
        if (_ownsSelector)
        {
            Selector.StopNodes();
        }

        Log.Stopped(Address);
        Platform.Offload(new Work(_stopSignal.Cancel));
        _closed.Succeed(Platform, true);
        Events.WhenRaised(FinishStop);
    }

    private void FinishStop()
    {
        if (Received.UnreadCount is > 0 and long unread)
        {
            Log.LeftUnread(unread);
        }

        _logLines.Add(() =>
        {
            WireMetrics.Remove(this);
            _stopped.Succeed(Platform, true);
        });
    }
}
