using System.Collections.Concurrent;
using System.Net.Sockets;
using System.Runtime.CompilerServices;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using Wire.Associations;
using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Handshakes;
using Wire.Node.Services;
using Wire.Peers;
using Wire.Platform;
using Wire.Primitives;
using Wire.Security;
using Wire.Selector;
using Wire.Sockets;
using Wire.Streams;

namespace Wire.Node;

/// <summary>Joins a <see cref="WireNode"/>'s parts, and starts and stops them. No part is given this class.</summary>
internal sealed class LocalNode : LoopTask, IAddressListener
{
    private const int MaxQueuedLogLines = 4_096;

    private readonly bool _ownsSelector;
    private readonly SerialQueue _logLines;
    private readonly PacketDispatcher _dispatcher;
    private readonly RelayDirectory _relays;
    private readonly SharedParts _shared;

    // One for each association that ended with unread messages, and those count towards MaxPeers.
    private readonly ConcurrentQueue<Action> _afterRead = new();
    private bool _isStarted;
    private long _drainDeadline = Time.Never;

    public LocalNode(WireNode owner, WireOptions options, SelectorManager selector, bool ownsSelector)
        : base(selector.Loop)
    {
        IPlatform platform = selector.Loop.Platform;
        Settings settings = OptionsReader.Read(options, platform);
        (string Text, DialTarget Target)[] seeds = OptionsReader.ReadSeeds(options);
        (Selector, _ownsSelector) = (selector, ownsSelector);
        _logLines = new SerialQueue(platform, MaxQueuedLogLines, onException: static _ => { });
        ILogger log = options.LoggerFactory is { } factory
            ? new OffLoopLogger(factory.CreateLogger("Wire"), _logLines, platform)
            : NullLogger.Instance;
        Context = new NodeContext(selector.Loop, settings, log);
        Callbacks = new LoopCallbacks(options, platform, log);
        Events = new NodeEvents(Context, owner);
        Stopped = new StopWaiter(Context, Events);
        Services = new ServiceTable(Context);
        Received = new ReceiveQueue(Context, Services);
        Budget = new ReceiveBudget(settings.ReceiveBudget);
        Associations = new AssociationTable(settings.MaxPeers);
        Peers = new PeerTable(Context, CreatePeer, shutdown: this);
        _relays = new RelayDirectory(settings, from peer in Peers.Active where peer.OffersToRelay select peer.Link);

        long epoch = platform.NextId();
        Key = options.Key ?? new NodeKey(platform.GenerateKey());
        CookieJar cookies = CreateCookieJar(platform);
        Binding binding = Bind(platform, settings);
        Local = binding.Local;
        Own = new OwnAddresses(Context, settings.ChosenId ?? Key.Id, binding, this) { HasSeeds = seeds.Length > 0 };
        Seeds = new SeedKeeper(Context, seeds, CreateConnector, Own, _relays);

        Gatekeeper = new Gatekeeper(Context, Address.Id, Peers, Associations, Callbacks.Admits);
        Datagrams = new DatagramManager(Context, binding.Datagrams);
        var identity = new LocalIdentity(settings, Key.Pair, Own.Told, epoch);
        Handshakes = new HandshakeManager(Context, identity, cookies, Datagrams, Gatekeeper);
        _dispatcher = new PacketDispatcher(Context, Associations, Handshakes);
        Sockets = new SocketManager(Context, binding.Listener, binding.Local, selector.SocketCap, _dispatcher);
        Action<WireNodeHandle, Action> runWhenRead = RunWhenRead;
        _shared = new SharedParts(
            Peers,
            Associations,
            new AssociationFactory(Context, identity, Own, Budget, Datagrams),
            Handshakes,
            Sockets,
            new RelayForwarder(Context, Address.Id, Gatekeeper, _dispatcher, Callbacks.AdmitsRelay),
            Own,
            Callbacks.Admits,
            peer => new PeerListener(
                new WireNodeHandle(peer, Context, Stopped),
                Callbacks,
                Received,
                Events,
                Services,
                runWhenRead));
        Join(selector, binding);
    }

    public SelectorManager Selector { get; }

    public NodeContext Context { get; }

    public Settings Settings => Context.Settings;

    public NodeKey Key { get; }

    public NodeAddress Address => Own.Current.Address;

    public OwnAddresses Own { get; }

    public SeedKeeper Seeds { get; }

    /// <summary>What the sockets are bound to.</summary>
    public Endpoint Local { get; }

    public LoopCallbacks Callbacks { get; }

    public NodeEvents Events { get; }

    public StopWaiter Stopped { get; }

    public ServiceTable Services { get; }

    public ReceiveQueue Received { get; }

    public ReceiveBudget Budget { get; }

    public PeerTable Peers { get; }

    public Gatekeeper Gatekeeper { get; }

    public AssociationTable Associations { get; }

    public HandshakeManager Handshakes { get; }

    public DatagramManager Datagrams { get; }

    public SocketManager Sockets { get; }

    /// <summary>The other nodes that have a handle. Any thread.</summary>
    public IEnumerable<Peer> RemotePeers => Peers.Snapshot().Where(peer => !peer.IsSelf && peer.Paths.HasAddress);

    /// <summary>Any thread.</summary>
    public Connector CreateConnector() => new(Context, Peers, Own, Local);

    /// <summary>Any thread.</summary>
    public void BeginStop()
    {
        if (Context.TryBeginStop())
        {
            Post();
        }
    }

    internal override long Run(long now)
    {
        if (Context.HasStopped)
        {
            return Time.Never;
        }

        if (!_isStarted)
        {
            _isStarted = true;
            Datagrams.Start(_dispatcher);
            Sockets.Start();
            Context.Log.Started(Address);
            Seeds.Wake();
        }

        while (_afterRead.TryDequeue(out Action? action))
        {
            action();
        }

        return Context.IsStopping ? Drain(now) : Time.Never;
    }

    internal override void OnFault(Exception exception) => Context.Log.InternalError(exception);

    private static CookieJar CreateCookieJar(IPlatform platform)
    {
        Span<byte> secret = stackalloc byte[Secret.Size];
        platform.FillRandom(secret);
        return new CookieJar(secret);
    }

    private static Binding Bind(IPlatform platform, Settings settings)
    {
        for (int index = 0; ; index++)
        {
            Endpoint local = settings.Listen[index];
            try
            {
                return platform.Bind(
                    local, settings.MaxOpenSockets > 0, settings.DatagramBufferSize, settings.SocketBufferSize);
            }
            catch (SocketException exception)
            {
                bool isElsewhere = exception.SocketErrorCode
                    is SocketError.AddressNotAvailable or SocketError.AddressFamilyNotSupported;
                if (!isElsewhere || index == settings.Listen.Length - 1)
                {
                    throw Errors.CannotListen(local.ToString(), exception);
                }
            }
        }
    }

    private void Join(SelectorManager selector, Binding binding)
    {
        WireMetrics.Add(this);
        if (!selector.TryAdd(this))
        {
            WireMetrics.Remove(this);
            binding.Datagrams.Dispose();
            binding.Listener?.Dispose();
            throw new ObjectDisposedException(nameof(SelectorManager), "WireOptions.Selector has been disposed.");
        }
    }

    private Peer CreatePeer(
        NodeAddress address, bool isTrusted, StrongBox<WireException?> unreportedFailure, Discovery? discovery)
    {
        bool isSelf = discovery is null && address.Id == Address.Id;
        var paths = new PeerPaths(isSelf ? Address : address, isTrusted, Own, _relays);
        return new Peer(Context, _shared, paths, unreportedFailure, discovery);
    }

    void IAddressListener.OnNatFound()
    {
        foreach (Peer peer in Peers.Active)
        {
            peer.Schedule();
        }
    }

    void IAddressListener.OnAddressChanged(Whereabouts whereabouts)
    {
        Handshakes.Identity.Address = Own.Told;
        Peers.FindKnown(Address.Id)?.Paths.Publish(Address.Target);
        Seeds.Wake();
        Events.OnAddressChanged(whereabouts);
    }

    private void RunWhenRead(WireNodeHandle from, Action action) => Received.WhenRead(from, () =>
    {
        _afterRead.Enqueue(action);
        Post();
    });

    private long Drain(long now)
    {
        if (_drainDeadline == Time.Never)
        {
            // A message that was sent just before may not have reached its peer's run yet, so look in the next turn.
            _drainDeadline = now + Settings.Linger;
            Array.ForEach(Peers.SnapshotForStop(), peer => peer.Schedule());
            return now;
        }

        if (now < _drainDeadline && Peers.Active.Any(peer => !peer.Outbox.IsEmpty))
        {
            return _drainDeadline;
        }

        Stop(now);
        return Time.Never;
    }

    private void Stop(long now)
    {
        Context.HasStopped = true;
        try
        {
            // Relays go last, since the others' Close frames may pass through them.
            foreach (Peer peer in Peers.SnapshotForStop().OrderBy(peer => peer.Route.Relays.Count == 0))
            {
                try
                {
                    peer.Stop(now);
                }
                catch (Exception exception)
                {
                    Context.Log.InternalError(exception);
                }
            }
        }
        finally
        {
            Seeds.Stop();
            Loop.Timers.Set(Own, Time.Never);
            Handshakes.Stop();
            Sockets.Stop();
            Datagrams.Stop();
            Received.End();
            Services.End();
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

        Context.Log.Stopped(Address);
        Context.CancelStopToken();
        Stopped.OnClosed();
        Events.WhenRaised(FinishStop);
    }

    private void FinishStop()
    {
        if (Received.UnreadCount is > 0 and long unread)
        {
            Context.Log.LeftUnread(unread);
        }

        if (Services.UnhandledMessages is > 0 and long unhandled)
        {
            Context.Log.LeftUnhandled(unhandled);
        }

        _logLines.Add(() =>
        {
            WireMetrics.Remove(this);
            Stopped.OnStopped();
        });
    }
}
