using System.Net;
using Wire.Primitives;

namespace Wire.Platform;

/// <summary>
/// Everything that one event loop takes from the world: time, randomness, sockets and somewhere to run.
/// Members are for the loop alone unless they say otherwise.
/// </summary>
internal interface IPlatform
{
    /// <summary>Monotonic microseconds, not negative. Any thread.</summary>
    long Now { get; }

    /// <summary>How late a wait may end, because the system's timers are no finer. Any thread.</summary>
    long TimerTick => Time.Millisecond;

    /// <summary>True where blocking would stop the loop. Any thread.</summary>
    bool IsLoopThread { get; }

    /// <summary>
    /// True where a run must repeat from its seed, so nothing may depend on the collector or on real entropy.
    /// </summary>
    bool IsSimulated { get; }

    /// <summary>What a service's handler starts under, so that its awaits stay in a simulation. Any thread.</summary>
    SynchronizationContext? HandlerContext => null;

    /// <summary>
    /// Starts the loop, and frees the platform's own resources after its last turn. Called once, from any thread.
    /// </summary>
    void Start(IEventLoop eventLoop);

    /// <summary>
    /// Makes the current wait, or else the next one, return at once. Any thread, also after the last turn.
    /// </summary>
    void Wake();

    /// <summary>
    /// Runs work soon and off the loop, with no synchronization context. Any thread, also after the last turn.
    /// </summary>
    void Offload(IThreadPoolWorkItem work);

    /// <summary>
    /// Called before <c>InlineReceiver</c>, <c>Admit</c> or <c>AdmitRelay</c> runs. Those might wait for offloaded
    /// work, so none may be held back from here to the end of the turn.
    /// </summary>
    void BeforeCallback()
    {
    }

    /// <summary>Any thread.</summary>
    void FillRandom(Span<byte> destination);

    /// <summary>
    /// The addresses from which this host reaches other networks just now: at most one of each family, IPv4's first,
    /// with port 0. It sends nothing and does not block. Any thread.
    /// </summary>
    Endpoint[] FindSourceAddresses() => [];

    /// <summary>Whether any interface of this host has the address. It sends nothing and does not block.</summary>
    bool HasAddress(Endpoint endpoint) => false;

    /// <summary>Looks a host name up. Never called on the loop.</summary>
    Task<IPAddress[]> ResolveAsync(string host, CancellationToken cancellationToken);

    /// <summary>
    /// Binds UDP and, if asked, TCP to one port number; port 0 draws until both are free. <c>[::]</c> is dual stack.
    /// Any thread. Throws <see cref="System.Net.Sockets.SocketException"/>.
    /// </summary>
    Binding Bind(Endpoint local, bool listen, int datagramBufferBytes, int streamBufferBytes);

    /// <summary>
    /// Starts to connect from the address of <paramref name="local"/>, unless that is a wildcard. The socket becomes
    /// writable when the attempt ends. Null if it failed at once.
    /// </summary>
    IStreamSocket? Connect(Endpoint local, Endpoint remote, int streamBufferBytes);
}

/// <summary>
/// What a platform drives: wait, <see cref="BeginTurn"/>, tell ready sockets' handlers, <see cref="EndTurn"/>.
/// </summary>
internal interface IEventLoop
{
    /// <summary>True after the last turn.</summary>
    bool HasEnded { get; }

    void BeginTurn();

    /// <summary>
    /// Returns the platform time at which the next turn is due: possibly past, possibly <see cref="Time.Never"/>.
    /// </summary>
    long EndTurn();
}

/// <summary>A node's sockets.</summary>
/// <param name="Datagrams">The UDP socket.</param>
/// <param name="Listener">The TCP listener, if one was asked for.</param>
/// <param name="Local">What they are bound to, with the port that was drawn.</param>
/// <param name="Reachable">The same, with a wildcard replaced by this host's likeliest address.</param>
internal sealed record Binding(
    IDatagramSocket Datagrams, IListenerSocket? Listener, Endpoint Local, Endpoint Reachable);
