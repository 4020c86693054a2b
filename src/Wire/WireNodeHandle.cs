using System.Collections.Concurrent;
using Microsoft.Extensions.Logging;
using Wire.Datagrams;
using Wire.Diagnostics;
using Wire.Node;
using Wire.Peers;
using Wire.Primitives;
using Wire.Protocol;
using Wire.Selector;
using Wire.Streams.Channels;

namespace Wire;

/// <summary>
/// A node's handle for one peer. It connects when it is first used, switches between UDP and TCP by itself, and stays
/// good through the peer's deaths and restarts. Safe to use from any thread; continuations never run on the loop.
/// </summary>
public sealed class WireNodeHandle
{
    private readonly NodeContext _context;
    private readonly StopWaiter _stopWaiter;
    private readonly int _maxMessageSize;
    private WireLane? _firstLane;
    private WireLane?[]? _lanes;
    private ConcurrentDictionary<string, WireService>? _services;

    internal WireNodeHandle(Peer peer, NodeContext context, StopWaiter stopWaiter)
    {
        Peer = peer;
        _context = context;
        _stopWaiter = stopWaiter;
        _maxMessageSize = context.Settings.MaxMessageSize;
    }

    /// <summary>The most bytes that <see cref="TrySendUnreliable"/> takes. Never less than 1,024.</summary>
    public int MaxUnreliableSize { get; } = StreamLayout.MaxUnreliableSize;

    /// <summary>The peer's id.</summary>
    public NodeId Id => Peer.Address.Id;

    /// <summary>
    /// The address to pass on: the one that the peer advertises, or else was last authenticated at, or else was first
    /// named.
    /// </summary>
    public NodeAddress Address => Peer.Address;

    /// <summary>Which carrier takes the messages now.</summary>
    public WireState State => Peer.State;

    /// <summary>Whether the peer answers.</summary>
    public Liveness Liveness => Peer.Liveness;

    /// <summary>
    /// The bytes of all lanes, services and streams that are neither acknowledged nor handed back yet, with 4 for each
    /// message's prefix.
    /// </summary>
    public long QueuedBytes => Peer.Outbox.QueuedBytes;

    /// <summary>The recent minimum round trip over UDP, or null until there has been one.</summary>
    public TimeSpan? Proximity => Peer.Proximity;

    /// <summary>The path that messages take now.</summary>
    public SourceRoute Route => Peer.Route;

    /// <summary>Whether to keep watching the peer while idle, and to keep trying it after its death.</summary>
    /// <remarks>
    /// Setting it for a dead peer makes that peer unknown, so that its death is reported anew if it lasts.
    /// </remarks>
    public bool KeepAlive
    {
        get => Peer.KeepAlive;
        set => Peer.KeepAlive = value;
    }

    internal Peer Peer { get; }

    internal ILogger Log => _context.Log;

    private WireLane FirstLane =>
        _firstLane ?? Interlocked.CompareExchange(ref _firstLane, new WireLane(this, 0), null) ?? _firstLane;

    /// <summary>One of the peer's lanes. The handle's own sends use lane 0.</summary>
    /// <param name="number">From 0 to 7.</param>
    /// <exception cref="ArgumentOutOfRangeException">There is no such lane.</exception>
    public WireLane Lane(int number)
    {
        if (number is < 0 or >= StreamLayout.Lanes)
        {
            throw new ArgumentOutOfRangeException(nameof(number), number, "A lane's number is from 0 to 7.");
        }

        if (number == 0)
        {
            return FirstLane;
        }

        WireLane?[] lanes = _lanes
            ?? Interlocked.CompareExchange(ref _lanes, new WireLane?[StreamLayout.Lanes], null)
            ?? _lanes;
        return lanes[number]
            ?? Interlocked.CompareExchange(ref lanes[number], new WireLane(this, number), null)
            ?? lanes[number]!;
    }

    /// <summary>One of the peer's services, with no I/O. Whether the peer serves it shows at the first call.</summary>
    /// <param name="name">As in the peer's <see cref="WireNode.Serve"/>.</param>
    /// <exception cref="ArgumentException">The name is not 1 to 64 bytes of UTF-8.</exception>
    /// <exception cref="InvalidOperationException">This handle has named 1,024 other services.</exception>
    public WireService Service(string name)
    {
        ArgumentNullException.ThrowIfNull(name);
        ConcurrentDictionary<string, WireService> services = _services
            ?? Interlocked.CompareExchange(ref _services, new(concurrencyLevel: 1, capacity: 1), null)
            ?? _services;
        return services.GetOrAdd(name, static (name, handle) => new WireService(handle, ServiceName.Check(name)), this);
    }

    /// <summary>
    /// Opens a stream to one of the peer's listeners. On a live association it returns at once, and either side may
    /// write first. If nothing listens, the stream's reads and writes fail with <see cref="WireError.NoService"/>.
    /// </summary>
    /// <remarks>
    /// It waits while the peer holds <see cref="WireOptions.MaxStreams"/> of this node's streams, or has not accepted
    /// 128 of this name.
    /// </remarks>
    /// <param name="name">As in the peer's <see cref="WireNode.Listen"/>.</param>
    /// <param name="cancellationToken">Ends the wait, with nothing opened.</param>
    /// <returns>The stream, which the caller must dispose.</returns>
    /// <exception cref="ArgumentException">The name is not 1 to 64 bytes of UTF-8.</exception>
    /// <exception cref="WireException">The peer failed or its release has no streams, or the node stopped.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public ValueTask<WireStream> OpenStreamAsync(string name, CancellationToken cancellationToken = default)
    {
        ServiceName.Check(name);
        Peer.Outbox.WaitWhileFailing();
        return WrapAsync(Peer.Outbox.EnsureStreams().OpenAsync(name, cancellationToken));

        async ValueTask<WireStream> WrapAsync(ValueTask<StreamState> opening) =>
            new(this, await opening.ConfigureAwait(false));
    }

    /// <inheritdoc cref="WireLane.SendAsync"/>
    public ValueTask SendAsync(ReadOnlyMemory<byte> payload, CancellationToken cancellationToken = default) =>
        FirstLane.SendAsync(payload, cancellationToken);

    /// <inheritdoc cref="WireLane.TrySend"/>
    public bool TrySend(ReadOnlySpan<byte> payload) => FirstLane.TrySend(payload);

    /// <inheritdoc cref="WireLane.RequestAsync"/>
    public ValueTask<ReadOnlyMemory<byte>> RequestAsync(
        ReadOnlyMemory<byte> payload, CancellationToken cancellationToken = default) =>
        FirstLane.RequestAsync(payload, cancellationToken);

    /// <summary>
    /// Sends one datagram, within the congestion window. It arrives once or not at all, in any order, and is never
    /// handed back.
    /// </summary>
    /// <remarks>
    /// It connects first if need be, and takes the socket where UDP is blocked. The peer drops it if too many are
    /// unread, and this node if the path's datagrams have shrunk below its size.
    /// </remarks>
    /// <param name="payload">Copied before the call returns.</param>
    /// <returns>False if too many are waiting for the window already.</returns>
    /// <exception cref="ArgumentException">The payload is above <see cref="MaxUnreliableSize"/>.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    public bool TrySendUnreliable(ReadOnlySpan<byte> payload) => payload.Length <= MaxUnreliableSize
        ? Peer.Outbox.TrySendUnreliable(payload)
        : throw TooLarge(payload, MaxUnreliableSize, nameof(MaxUnreliableSize));

    /// <summary>
    /// Waits until the peer holds all that was queued so far, for every lane and service. It is one checkpoint for the
    /// whole handle, so independent senders should watch <see cref="WireNode.Undelivered"/> instead.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait. The messages stay queued.</param>
    /// <exception cref="WireException">A message was handed back since the last flush, or during this one.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public Task FlushAsync(CancellationToken cancellationToken = default) => Peer.Outbox.FlushAsync(cancellationToken);

    /// <summary>
    /// Measures a round trip, always over UDP. Within <see cref="WireOptions.PingThrottle"/> of an answer, returns that
    /// again.
    /// </summary>
    /// <remarks>The node's own handle answers zero, from the loop, which shows that the loop runs.</remarks>
    /// <param name="cancellationToken">Ends the wait.</param>
    /// <exception cref="WireException">The peer failed, UDP does not reach it, or the node stopped.</exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public Task<TimeSpan> PingAsync(CancellationToken cancellationToken = default) =>
        Peer.Calls.Add(Peer.Calls.Pings, cancellationToken);

    /// <summary>
    /// Opens a socket now, and waits until it is greeted. Small messages still go by UDP while that works. The socket
    /// can be evicted, or close as idle, like any other. The node's own handle needs none.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait.</param>
    /// <exception cref="WireException">
    /// The peer failed, no socket opened within <see cref="WireOptions.DeadAfter"/>, or the node stopped.
    /// </exception>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public Task OpenSocketAsync(CancellationToken cancellationToken = default) =>
        Peer.IsSelf ? Task.CompletedTask
        : _context.Settings.MaxOpenSockets == 0 ? Task.FromException(Errors.NoSocket(Address, takesNone: true))
        : Peer.Calls.Add(Peer.Calls.Opens, cancellationToken);

    /// <summary>
    /// Goes back to UDP, and waits until the socket has closed. The association lives on, and no message is lost.
    /// </summary>
    /// <param name="cancellationToken">Ends the wait.</param>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public Task DisconnectAsync(CancellationToken cancellationToken = default) =>
        Peer.IsSelf ? Task.CompletedTask : Peer.Calls.Add(Peer.Calls.Disconnects, cancellationToken);

    /// <summary>
    /// Ends the association: waits up to <see cref="WireOptions.Linger"/> for what is queued, tells the peer, and
    /// raises <see cref="WireNode.Undelivered"/> for the rest. Open requests fail with <see cref="WireError.Closed"/>,
    /// open streams are cut, and <see cref="KeepAlive"/> is cleared.
    /// </summary>
    /// <remarks>
    /// The handle stays good: the next send from either side opens a new association, if
    /// <see cref="WireOptions.Admit"/> allows it. A peer refuses that while 16 closed associations of this node's have
    /// unread messages there, so do not close after every message. The node's own handle has nothing to close.
    /// </remarks>
    /// <param name="cancellationToken">Ends the wait. A close that has begun goes on.</param>
    /// <exception cref="ObjectDisposedException">The node has been disposed.</exception>
    /// <exception cref="OperationCanceledException">The token was cancelled.</exception>
    public Task CloseAsync(CancellationToken cancellationToken = default)
    {
        if (cancellationToken.IsCancellationRequested)
        {
            return Task.FromCanceled(cancellationToken);
        }

        if (Peer.IsSelf)
        {
            return Task.CompletedTask;
        }

        KeepAlive = false;
        return _stopWaiter.WhenHandedBackAsync(Peer.Calls.AddClose(cancellationToken), cancellationToken);
    }

    /// <summary>Reads the handle's counts and the state of its path. Never throws.</summary>
    public PeerStatistics GetStatistics()
    {
        TrafficCounters counters = Peer.Counters;
        TransmissionManager? path = Peer.Association?.Datagrams.Transmission;
        return new PeerStatistics
        {
            Udp = counters[Carrier.Udp],
            Tcp = counters[Carrier.Tcp],
            PacketsSent = counters.PacketsSent,
            PacketsLost = counters.PacketsLost,
            Retransmissions = counters.Retransmissions,
            RoundTrip = path is null ? null : Time.ToSpan(path.RoundTrip.Smoothed),
            CongestionWindow = path?.Window ?? 0,
            DatagramSize = path?.Mtu.Size ?? 0,
            QueuedBytes = QueuedBytes,
        };
    }

    /// <summary>The peer's <see cref="Address"/>.</summary>
    public override string ToString() => Address.ToString();

    internal int Measure(ReadOnlySpan<byte> payload) =>
        payload.Length <= _maxMessageSize
            ? payload.Length
            : throw TooLarge(payload, _maxMessageSize, nameof(WireOptions.MaxMessageSize));

    internal ValueTask ReplyAsync(long requestId, ReadOnlyMemory<byte> payload, CancellationToken cancellationToken) =>
        Peer.Outbox[StreamLayout.Replies].SendAsync(ReplyHeader(requestId, payload.Span), payload, cancellationToken);

    internal bool TryReply(long requestId, ReadOnlySpan<byte> payload) =>
        Peer.Outbox[StreamLayout.Replies].TrySend(ReplyHeader(requestId, payload), payload);

    internal ValueTask SendNoticeAsync(
        long requestId, NoticeKind kind, string text, CancellationToken cancellationToken)
    {
        NodeInfo? remote = Peer.Association?.Remote;
        if (remote?.Has(Features.Channels) == false)
        {
            return ValueTask.FromException(Errors.Unsupported(Address));
        }

        byte[] notice = Notice.Encode(kind, text, remote?.MaxMessageSize ?? _maxMessageSize);
        var header = new MessageHeader(MessageKind.Reserved, notice.Length, requestId);
        return Peer.Outbox[StreamLayout.Replies].SendAsync(header, notice, cancellationToken);
    }

    private static ArgumentException TooLarge(ReadOnlySpan<byte> payload, int limit, string name) =>
        new(
            FormattableString.Invariant($"The payload has {payload.Length} bytes, but {name} is {limit}."),
            nameof(payload));

    /// <summary>A reply is never handed back, so the replier hears of the requester's limit here.</summary>
    private MessageHeader ReplyHeader(long requestId, ReadOnlySpan<byte> payload) =>
        Peer.Association?.Remote.MaxMessageSize is { } limit && payload.Length > limit
            ? throw TooLarge(payload, limit, $"the requester's {nameof(WireOptions.MaxMessageSize)}")
            : new MessageHeader(MessageKind.Reply, Measure(payload), requestId);
}
