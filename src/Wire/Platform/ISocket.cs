using Wire.Primitives;

namespace Wire.Platform;

[Flags]
internal enum Readiness
{
    None = 0,
    Read = 1,
    Write = 2,
}

internal interface IReadyHandler
{
    /// <summary>
    /// Level-triggered, and possibly spurious. An error or a hang-up shows as all that is being watched.
    /// </summary>
    void OnReady(Readiness readiness);
}

/// <summary>
/// A non-blocking socket. Nothing that the network does makes it throw. Once disposed, it tells its handler nothing
/// more.
/// </summary>
internal interface ISocket : IDisposable
{
    /// <summary>Replaces the handler and its interest. Cheap when the interest is unchanged.</summary>
    void Watch(IReadyHandler handler, Readiness interest);
}

internal interface IDatagramSocket : ISocket
{
    /// <summary>
    /// The largest datagram that is never fragmented when sent: it leaves whole or is dropped. At least 1,200.
    /// </summary>
    int MaxDatagramSize { get; }

    /// <summary>
    /// True while it holds datagrams that the kernel had no room for. Later ones go behind them, up to about 1 MiB.
    /// A full interface leaves the socket writable, so <see cref="Flush"/> on a timer as well as on readiness.
    /// </summary>
    bool IsBlocked { get; }

    /// <summary>Datagrams so far that the kernel refused or that could not be held. MTU probes do not count.</summary>
    long SendErrors { get; }

    /// <summary>
    /// Reads one bounded batch and returns its count. <paramref name="more"/> is true if the batch was full.
    /// </summary>
    int Receive(out bool more);

    /// <summary>
    /// A datagram of the last batch, writable, and valid until any socket of this platform receives again.
    /// </summary>
    Span<byte> GetReceived(int index, out AddressPair path);

    /// <summary>
    /// Room for one datagram of up to 65,507 bytes, valid until the next call of this method on any socket of this
    /// platform.
    /// </summary>
    Span<byte> GetSendBuffer(int size);

    /// <summary>
    /// Sends an IPv4 datagram at once, with a time to live that lets it pass one router fewer than
    /// <paramref name="hopLimit"/>. Where that cannot be done, nothing is sent.
    /// </summary>
    void SendWithHopLimit(ReadOnlySpan<byte> datagram, Endpoint remote, int hopLimit)
    {
    }

    /// <summary>
    /// Sends the start of that buffer, at the latest on <see cref="Flush"/>. It waits if there is no room.
    /// </summary>
    void Send(int length, in AddressPair path);

    /// <summary>Offers the kernel all that is unsent, including what it had no room for.</summary>
    void Flush();
}

internal interface IListenerSocket : ISocket
{
    /// <summary>
    /// The next caller, or null. <paramref name="exhausted"/> says that the process is out of descriptors or memory,
    /// so the listener stays readable and asking again at once would spin.
    /// </summary>
    IStreamSocket? Accept(out bool exhausted);
}

/// <summary>
/// A TCP socket with Nagle's algorithm off. Disposal closes it in order, after what the kernel still holds.
/// </summary>
internal interface IStreamSocket : ISocket
{
    /// <summary>What <see cref="Receive"/> and <see cref="Send"/> return after the peer's close or any error.</summary>
    const int Closed = -1;

    Endpoint Remote { get; }

    /// <summary>
    /// Whether the connect succeeded. Called once, when the socket first becomes writable, which is never spurious.
    /// </summary>
    bool FinishConnect();

    /// <summary>The bytes read, 0 if there are none now, or <see cref="Closed"/>.</summary>
    int Receive(Span<byte> buffer);

    /// <summary>The bytes taken, 0 if there is no room now, or <see cref="Closed"/>.</summary>
    int Send(ReadOnlySpan<byte> bytes);

    /// <summary>Disposes with a reset, dropping what is unsent.</summary>
    void Abort();
}
