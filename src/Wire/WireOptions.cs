using System.Text;
using Microsoft.Extensions.Logging;
using Wire.Security;
using Wire.Streams;

namespace Wire;

/// <summary>
/// How to start a node. <see cref="WireNode.Start(WireOptions?)"/> copies the values, and names any that is not
/// allowed.
/// </summary>
public sealed record WireOptions
{
    /// <summary>
    /// The IP address or name, and the port, for both UDP and TCP. Port 0 draws a free one. <c>0.0.0.0:9000</c> listens
    /// on all IPv4 addresses; <c>[::]:9000</c>, <c>*:9000</c> and <c>9000</c> on IPv6 too. The default is
    /// <c>127.0.0.1:0</c>, which only this machine can reach.
    /// </summary>
    public string Listen { get; set; } = "127.0.0.1:0";

    /// <summary>
    /// The IP address or name, and the port, that others should dial, where NAT or a container makes that differ. A
    /// name is resolved once, at the start. No port, or port 0, means the one listened on. The default is null: the
    /// node works out its own address.
    /// </summary>
    public string? Advertise { get; set; }

    /// <summary>
    /// Up to 64 nodes to keep connected, in any form that
    /// <see cref="WireNode.ConnectAsync(string, CancellationToken)"/> takes. Those with <see cref="AllowRelay"/> are
    /// this node's relays. The list may include the node itself. A name stands for up to four of its addresses. The
    /// default is empty.
    /// </summary>
    public IReadOnlyList<string> Seeds { get; set; } = [];

    /// <summary>
    /// Whether peers and tickets are told the host's own addresses. Without them, two nodes in one home may need a
    /// relay. <see cref="Advertise"/>, and an address at which the internet sees the node, are always told. The default
    /// is true.
    /// </summary>
    public bool ShareLocalAddresses { get; set; } = true;

    /// <summary>
    /// The node's key, from which its id comes. The default is null: a new key, and so a new id, at every start.
    /// </summary>
    public NodeKey? Key { get; set; }

    /// <summary>
    /// Only nodes that hold the same secret get in. It is 32 random bytes in base64 or hex, as from
    /// <c>openssl rand -base64 32</c>. The default is null: no secret is needed.
    /// </summary>
    public string? NetworkSecret { get; set; }

    /// <summary>
    /// An id to use instead of the key's. It needs <see cref="NetworkSecret"/>, and any holder of that can claim any
    /// id. The default is null: the key's id.
    /// </summary>
    public NodeId? Id { get; set; }

    /// <summary>
    /// Says whether to talk to an authenticated peer, whichever side dialled. It gets the address that the peer was
    /// seen at. It runs on the loop and must not block. An exception counts as no. The default is null: every
    /// authenticated peer is admitted.
    /// </summary>
    public Func<NodeAddress, bool>? Admit { get; set; }

    /// <summary>
    /// The most TCP sockets at once, counting those that connect or drain. 0 means UDP only. The default is 256.
    /// Allowed: 0 or more.
    /// </summary>
    public int MaxOpenSockets { get; set; } = 256;

    /// <summary>
    /// A larger message asks for TCP. It still crosses by UDP while there is no socket, or where TCP does badly. The
    /// default is 64 KiB. Allowed: 0 or more.
    /// </summary>
    public int MaxUdpMessageSize { get; set; } = 64 * 1024;

    /// <summary>
    /// The largest payload to send or take. The default is 64 MiB. Allowed: 1 byte to 1 GiB less a byte.
    /// </summary>
    public int MaxMessageSize { get; set; } = 64 * 1024 * 1024;

    /// <summary>
    /// The unacknowledged bytes for each peer's lane, service or stream beyond which senders wait. An empty queue takes
    /// one message of any size. The default is 4 MiB. Allowed: 1 or more.
    /// </summary>
    public int MaxQueuedBytes { get; set; } = 4 * 1024 * 1024;

    /// <summary>
    /// With this many associations, further callers are refused. The default is 16,384. Allowed: 1 or more.
    /// </summary>
    public int MaxPeers { get; set; } = 16 * 1024;

    /// <summary>
    /// The most streams that one peer may have open to this node. Beyond it, that peer's
    /// <see cref="WireNodeHandle.OpenStreamAsync"/> waits until one has been disposed here. More than 128 need 1 KiB
    /// each of the <see cref="ReceiveBudget"/>. The default is 16,384. Allowed: 1 or more.
    /// </summary>
    public int MaxStreams { get; set; } = 16 * 1024;

    /// <summary>
    /// The most requests of one peer that one service handles at once. Further ones wait in order. The default is 128.
    /// Allowed: 1 or more.
    /// </summary>
    public int MaxConcurrentRequests { get; set; } = 128;

    /// <summary>
    /// The bytes of unread and half-received messages and streams that all peers together may have here, beyond 32 KiB
    /// for each lane or service in use and each stream that is being read. The default is 256 MiB. Allowed: 0 to 1 PiB.
    /// </summary>
    public long ReceiveBudget { get; set; } = 256 * 1024 * 1024;

    /// <summary>
    /// The size to ask for the UDP socket's kernel buffers. The host may grant less. 0 keeps the host's own size. The
    /// default is 4 MiB. Allowed: 0 to 1 GiB.
    /// </summary>
    public int DatagramBufferSize { get; set; } = 4 * 1024 * 1024;

    /// <summary>
    /// The size to ask for each TCP socket's kernel buffers. The default is 0, which lets the host tune them. Allowed:
    /// 0 to 1 GiB.
    /// </summary>
    public int SocketBufferSize { get; set; }

    /// <summary>
    /// How long to wait for a peer's answer before its messages are handed back. Other timers scale with it. The
    /// default is 10 seconds. Allowed: 100 ms to 3,650 days.
    /// </summary>
    public TimeSpan DeadAfter { get; set; } = TimeSpan.FromSeconds(10);

    /// <summary>
    /// For this long after an answer, <see cref="WireNodeHandle.PingAsync"/> returns that answer again. The default is
    /// 5 seconds. Allowed: 0 to 3,650 days.
    /// </summary>
    public TimeSpan PingThrottle { get; set; } = TimeSpan.FromSeconds(5);

    /// <summary>
    /// How long a request waits for its reply. The default is 30 seconds. Allowed: 1 ms to 3,650 days.
    /// </summary>
    public TimeSpan RequestTimeout { get; set; } = TimeSpan.FromSeconds(30);

    /// <summary>
    /// An association with no messages for this long closes, if the peer agrees. The next send opens another. The
    /// default is 60 seconds. Allowed: 10 ms to 3,650 days.
    /// </summary>
    public TimeSpan IdleTimeout { get; set; } = TimeSpan.FromSeconds(60);

    /// <summary>
    /// A socket that carries no message for this long closes, unless it is the only path that works. The default is 30
    /// seconds. Allowed: 10 ms to 3,650 days.
    /// </summary>
    public TimeSpan SocketIdleTimeout { get; set; } = TimeSpan.FromSeconds(30);

    /// <summary>
    /// How long disposal waits for queued messages to be acknowledged. The default is 3 seconds. Allowed: 0 to 3,650
    /// days.
    /// </summary>
    public TimeSpan Linger { get; set; } = TimeSpan.FromSeconds(3);

    /// <summary>
    /// Whether to forward packets, at a limited rate, between peers that cannot reach each other. The default is false.
    /// </summary>
    public bool AllowRelay { get; set; }

    /// <summary>
    /// With <see cref="AllowRelay"/>, says whether to forward a peer's packets. Both ends of a relayed path need that.
    /// It is asked about once a second for each such peer, on the loop, and must not block. An exception counts as no.
    /// The default is null: every admitted peer may use the relay.
    /// </summary>
    public Func<NodeAddress, bool>? AdmitRelay { get; set; }

    /// <summary>
    /// The most that this node forwards in a second as a relay, for all peers together. The default is 16 MiB.
    /// Allowed: 10,000 bytes or more.
    /// </summary>
    public long RelayBytesPerSecond { get; set; } = 16 * 1024 * 1024;

    /// <summary>
    /// The most that this node forwards in a second as a relay from any one peer. The default is 4 MiB.
    /// Allowed: 10,000 bytes or more.
    /// </summary>
    public long RelayBytesPerSecondPerPeer { get; set; } = 4 * 1024 * 1024;

    /// <summary>
    /// Takes every message on the loop, with no copy, in place of the receive queue. It must not block. The default is
    /// null: messages go to the queue.
    /// </summary>
    public InlineReceiver? InlineReceiver { get; set; }

    /// <summary>
    /// A loop to share with other nodes. Disposing the node leaves a shared one running. The default is null: the node
    /// has its own.
    /// </summary>
    public SelectorManager? Selector { get; set; }

    /// <summary>
    /// Where to log, under the category <c>Wire</c>. Lines are written off the loop. The default is null: nothing is
    /// logged.
    /// </summary>
    public ILoggerFactory? LoggerFactory { get; set; }

    /// <summary>Lets tests see keys roll over.</summary>
    internal int KeyLifetimeLog2 { get; set; } = PacketSealer.DefaultKeyLifetimeLog2;

    /// <summary>Lets tests see packet numbers grow large.</summary>
    internal long FirstPacketNumber { get; set; }

    /// <summary>Lets tests run a peer that offers none of the later features, and sees none in others.</summary>
    internal bool IsVersion1 { get => FeatureMask == 0; set => FeatureMask = value ? 0 : uint.MaxValue; }

    /// <summary>Lets tests run a node that knows only these of the later feature bits.</summary>
    internal uint FeatureMask { get; set; } = uint.MaxValue;

    /// <summary>The generated method would print the secret.</summary>
    private bool PrintMembers(StringBuilder builder)
    {
        builder.Append("Listen = ").Append(Listen).Append(", Advertise = ").Append(Advertise)
            .Append(", NetworkSecret = ").Append(NetworkSecret is null ? "(none)" : "(hidden)");
        return true;
    }
}
