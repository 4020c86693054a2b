using System.Net;
using Wire.Diagnostics;
using Wire.Node;
using Wire.Node.Services;
using Wire.Platform;
using Wire.Protocol;
using Wire.Selector;

namespace Wire;

/// <summary>
/// One end of an overlay: a port, an identity and a loop that serves all its peers. Safe to use from any thread.
/// Events are raised in order, one at a time, on the thread pool; no handler or continuation runs on the loop.
/// If a handler blocks until 65,536 events wait, further ones are dropped, except <see cref="Undelivered"/>.
/// </summary>
public sealed class WireNode : IAsyncDisposable, IDisposable
{
    private WireNode(WireOptions options, SelectorManager selector, bool ownsSelector)
    {
        Local = new LocalNode(this, options, selector, ownsSelector);
        Local.Post();
    }

    /// <summary>A handle changed its carrier.</summary>
    public event EventHandler<StateChangedEventArgs> StateChanged
    {
        add => Local.Events.StateChanged += value;
        remove => Local.Events.StateChanged -= value;
    }

    /// <summary>A peer was heard, suspected or given up, or it restarted, or its association closed in order.</summary>
    public event EventHandler<LivenessChangedEventArgs> LivenessChanged
    {
        add => Local.Events.LivenessChanged += value;
        remove => Local.Events.LivenessChanged -= value;
    }

    /// <summary>A peer's proximity was first measured, or changed by more than a quarter and a millisecond.</summary>
    public event EventHandler<ProximityChangedEventArgs> ProximityChanged
    {
        add => Local.Events.ProximityChanged += value;
        remove => Local.Events.ProximityChanged -= value;
    }

    /// <summary>
    /// An association has its first path, or has moved to another: a relay, a punched hole or a new address.
    /// </summary>
    public event EventHandler<RouteChangedEventArgs> RouteChanged
    {
        add => Local.Events.RouteChanged += value;
        remove => Local.Events.RouteChanged -= value;
    }

    /// <summary>
    /// This node's <see cref="Address"/>, <see cref="ObservedEndPoint"/>, <see cref="Nat"/> or <see cref="Ticket"/>
    /// has changed.
    /// </summary>
    public event EventHandler<AddressChangedEventArgs> AddressChanged
    {
        add => Local.Events.AddressChanged += value;
        remove => Local.Events.AddressChanged -= value;
    }

    /// <summary>
    /// An accepted message failed, and here it is. Each lane's and each service's come back once and in order. With no
    /// subscriber they are logged.
    /// </summary>
    public event EventHandler<UndeliveredEventArgs> Undelivered
    {
        add => Local.Events.Undelivered += value;
        remove => Local.Events.Undelivered -= value;
    }

    /// <summary>This node's id.</summary>
    public NodeId Id => Local.Address.Id;

    /// <summary>
    /// What others should dial: <see cref="WireOptions.Advertise"/>, or else where the node listens, with one of the
    /// host's addresses for a wildcard. That follows the host to another network, within seconds if the node has seeds.
    /// </summary>
    public NodeAddress Address => Local.Address;

    /// <summary>
    /// One string by which any node can dial this one, with its id, its endpoints and its relays. Take it after
    /// <see cref="JoinAsync"/>, since only connected seeds are in it. It holds no secret.
    /// </summary>
    public string Ticket => Local.Own.Current.Ticket;

    /// <summary>
    /// Where this node's seeds, or else most of a few peers that it has dialled, say that they see it. Null until one
    /// has said, and while none is reached by UDP.
    /// </summary>
    public IPEndPoint? ObservedEndPoint => Local.Own.Current.Observed?.ToIPEndPoint();

    /// <summary>What kind of NAT this node seems to be behind, to judge by the same reports.</summary>
    public NatKind Nat => Local.Own.Current.Nat;

    /// <summary>The handle that delivers to this node itself, so that it can stand among its peers.</summary>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    public WireNodeHandle Self => GetHandle(Address);

    /// <summary>
    /// The TCP sockets under <see cref="WireOptions.MaxOpenSockets"/>, counting those that connect or drain.
    /// </summary>
    public int OpenSockets => Local.Sockets.Cap.Used;

    /// <summary>
    /// Why a peer last died, left or could not be reached. Null again once an association begins or closes in order.
    /// With no peer alive, it tells a node that has lost its network from one that is only idle.
    /// </summary>
    public WireException? LastPeerError => Local.Peers.LastPeerError;

    internal LocalNode Local { get; }

    internal SelectorManager Selector => Local.Selector;

    internal EventLoop Loop => Local.Loop;

    internal NodeCounters Counters => Local.Context.Counters;

    /// <summary>Binds the port and starts serving.</summary>
    /// <param name="options">Copied. The defaults give a node with a new id on a free loopback port.</param>
    /// <exception cref="ArgumentException">
    /// An option is not allowed. The message gives its name, its value and what is.
    /// </exception>
    /// <exception cref="WireException">The address cannot be listened on.</exception>
    /// <exception cref="ObjectDisposedException"><see cref="WireOptions.Selector"/> has been disposed.</exception>
    public static WireNode Start(WireOptions? options = null) => Start(options ?? new WireOptions(), platform: null);

    /// <summary>
    /// The handle for a peer, with no I/O. There is one for each id, and the node's own id delivers locally.
    /// </summary>
    /// <param name="address">
    /// For a known id, another endpoint is only a candidate until the peer authenticates there.
    /// </param>
    /// <exception cref="ArgumentNullException">The address is null.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    public WireNodeHandle GetHandle(NodeAddress address)
    {
        ArgumentNullException.ThrowIfNull(address);
        return PeerListener.HandleOf(Local.Peers.GetOrAdd(address, isTrusted: true));
    }

    /// <summary>
    /// The handles of the peers that this node is using, or that the application still holds. Never throws.
    /// </summary>
    public IReadOnlyList<WireNodeHandle> GetPeers() => [.. Local.RemotePeers.Select(PeerListener.HandleOf)];

    /// <summary>
    /// Connects to a node by its <see cref="Ticket"/>, or to whichever node is at an address, and so learns its id.
    /// Use <see cref="WireOptions.Admit"/> or a secret to limit who that may be.
    /// </summary>
    /// <remarks>
    /// All of a name's addresses are tried at once, and the result is <see cref="Self"/> only if no other node answers.
    /// The handle keeps the name, and resolves it again when its peer falls silent.
    /// </remarks>
    /// <param name="hostAndPort">
    /// Such as <c>seed.example:9000</c> or <c>[::1]:9000</c>. With <c>id@</c> in front, it insists on that id. It may
    /// also be an id alone, or a ticket, in which white space and letter case do not matter.
    /// </param>
    /// <param name="cancellationToken">Ends the attempt.</param>
    /// <exception cref="ArgumentException">The text is none of these, or is a damaged ticket.</exception>
    /// <exception cref="WireException">
    /// The name has no usable address, nobody answered, either side refused, or the node stopped.
    /// </exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public Task<WireNodeHandle> ConnectAsync(string hostAndPort, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(hostAndPort);
        Local.Context.ThrowIfStopping();
        DialTarget target = DialTarget.Parse(hostAndPort, nameof(hostAndPort));
        return Local.CreateConnector().ConnectAsync(target, cancellationToken);
    }

    /// <summary>
    /// Connects to a node by its id alone: one that this node has a handle for, or that shares a relay with it.
    /// </summary>
    /// <param name="id">The peer's. This node's own gives <see cref="Self"/>.</param>
    /// <param name="cancellationToken">Ends the attempt.</param>
    /// <exception cref="WireException">
    /// The peer was not found or did not answer, either side refused, or the node stopped.
    /// </exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public Task<WireNodeHandle> ConnectAsync(NodeId id, CancellationToken cancellationToken = default)
    {
        Local.Context.ThrowIfStopping();
        return Local.CreateConnector().ConnectAsync(new DialTarget(id), cancellationToken);
    }

    /// <summary>
    /// Waits until one of <see cref="WireOptions.Seeds"/> is connected. The node dials them from its start, and goes on
    /// doing so whether or not this is called, and after it has failed.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait.</param>
    /// <returns>The seeds that are connected by then. Empty if there is no seed but this node itself.</returns>
    /// <exception cref="WireException">
    /// Every seed has failed, and <see cref="WireOptions.DeadAfter"/> has passed. The message says what each did. Or
    /// the node stopped.
    /// </exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public Task<IReadOnlyList<WireNodeHandle>> JoinAsync(CancellationToken cancellationToken = default) =>
        Local.Seeds.JoinAsync(cancellationToken);

    /// <summary>How each of <see cref="WireOptions.Seeds"/> stands now. Never throws.</summary>
    public IReadOnlyList<SeedStatus> GetSeeds() => Local.Seeds.Statuses;

    /// <summary>
    /// Handles the messages and requests that peers send to a name, on the thread pool. One peer's messages come one at
    /// a time and in order. A request waits for the messages before it, and then runs beside whatever follows, up to
    /// <see cref="WireOptions.MaxConcurrentRequests"/> at once.
    /// </summary>
    /// <remarks>
    /// A handler must answer a request before it returns. If it does not, or throws, the request fails with
    /// <see cref="WireError.HandlerFailed"/>, and the exception is logged here and not sent.
    /// </remarks>
    /// <param name="name">1 to 64 bytes of UTF-8, compared exactly.</param>
    /// <param name="handler">
    /// Its token is cancelled when the node has stopped, and for a request also when the caller no longer waits.
    /// </param>
    /// <returns>Dispose it to stop serving.</returns>
    /// <exception cref="ArgumentException">The name is not allowed.</exception>
    /// <exception cref="InvalidOperationException">The name has a server or a listener already.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    public ServiceRegistration Serve(string name, Func<WireMessage, CancellationToken, ValueTask> handler)
    {
        ArgumentNullException.ThrowIfNull(handler);
        return new ServiceRegistration(
            Local.Services.Add(ServiceName.Check(name), new Server(Local.Services, name, handler)));
    }

    /// <summary>Takes the streams that peers open to a name.</summary>
    /// <param name="name">1 to 64 bytes of UTF-8, compared exactly.</param>
    /// <returns>Dispose it to stop listening.</returns>
    /// <exception cref="ArgumentException">The name is not allowed.</exception>
    /// <exception cref="InvalidOperationException">The name has a server or a listener already.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    public WireListener Listen(string name) =>
        new(Local.Services, name, Local.Services.Add(ServiceName.Check(name), new AcceptQueue(Local.Context)));

    /// <summary>
    /// Waits for the next message that any peer has sent with no service. Those that were acknowledged can still be
    /// read after disposal.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait, with no message lost.</param>
    /// <exception cref="WireException">The node has stopped, and all is read.</exception>
    /// <exception cref="InvalidOperationException">
    /// The node has an <see cref="WireOptions.InlineReceiver"/>.
    /// </exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public ValueTask<WireMessage> ReceiveAsync(CancellationToken cancellationToken = default)
    {
        return NextAsync(GetReceiveQueue().ReceiveAsync(cancellationToken));

        static async ValueTask<WireMessage> NextAsync(ValueTask<WireMessage> next) =>
            await next.ConfigureAwait(false) is { IsDefault: false } message
                ? message
                : throw new WireException(WireError.Stopped, "This node has stopped, and all its messages are read.");
    }

    /// <summary>Takes the next message, if one is there.</summary>
    /// <param name="message">The message.</param>
    /// <exception cref="InvalidOperationException">
    /// The node has an <see cref="WireOptions.InlineReceiver"/>.
    /// </exception>
    public bool TryReceive(out WireMessage message) => GetReceiveQueue().TryReceive(out message);

    /// <summary>All messages, until the node has stopped and all is read. Several readers share them out.</summary>
    /// <param name="cancellationToken">Ends the enumeration, with no message lost.</param>
    /// <exception cref="InvalidOperationException">
    /// The node has an <see cref="WireOptions.InlineReceiver"/>.
    /// </exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public IAsyncEnumerable<WireMessage> ReceiveAllAsync(CancellationToken cancellationToken = default) =>
        new AllMessages(GetReceiveQueue, cancellationToken);

    /// <summary>
    /// The first step of a shutdown that loses nothing: from now on the node takes no messages, so they stay with their
    /// senders, who get them back when it leaves. Its services and listeners answer
    /// <see cref="WireError.NoService"/>. Sends, replies, requests and open streams still work.
    /// So does <see cref="Self"/>: what the node sends itself is taken, and needs a reader.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait. The node still takes no messages.</param>
    /// <returns>
    /// A task that ends when all that was taken has been read or handled, or nothing has been for
    /// <see cref="WireOptions.Linger"/>.
    /// </returns>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public Task StopReceivingAsync(CancellationToken cancellationToken = default) =>
        Local.Received.RefuseAsync(cancellationToken);

    /// <summary>
    /// Takes no more sends, waits up to <see cref="WireOptions.Linger"/> for what is queued, tells the peers, and
    /// raises <see cref="Undelivered"/> for the rest before it returns, unless handlers block for more than ten
    /// seconds. A handler that blocks on it is not kept waiting for the events behind it, and on the loop it only
    /// starts the stop. Never throws.
    /// </summary>
    public void Dispose()
    {
        Local.BeginStop();
        Local.Stopped.Wait();
    }

    /// <inheritdoc cref="Dispose"/>
    public ValueTask DisposeAsync()
    {
        bool wasClosed = Local.Stopped.HasClosed;
        Local.BeginStop();
        return new ValueTask(Local.Stopped.WaitAsync(wasClosed));
    }

    internal static WireNode Start(WireOptions options, IPlatform? platform)
    {
        options = options with { };
        if (options.Selector is { } shared)
        {
            return new WireNode(options, shared, ownsSelector: false);
        }

        var selector = new SelectorManager(platform ?? Platforms.Create(), int.MaxValue);
        try
        {
            return new WireNode(options, selector, ownsSelector: true);
        }
        catch
        {
            selector.Dispose();
            throw;
        }
    }

    private ReceiveQueue GetReceiveQueue() => Local.Callbacks.HasInlineReceiver
        ? throw new InvalidOperationException(
            "This node has an InlineReceiver, which gets every message in place of the receive queue.")
        : Local.Received;
}
