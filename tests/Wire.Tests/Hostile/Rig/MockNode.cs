using System.Collections.Concurrent;
using System.Security.Cryptography;
using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Node;
using Wire.Primitives;
using Wire.Security;
using Wire.Streams;

namespace Wire.Tests.Hostile;

/// <summary>
/// A real node on a <see cref="MockPlatform"/>. Disposal stops it, and throws if it met an error of its own or leaked
/// anything.
/// </summary>
internal sealed class MockNode : IDisposable
{
    private static readonly ConcurrentDictionary<int, P256Key> Keys = new();

    private readonly Recorder _log = new();

    /// <param name="options">Its address, key and logger are replaced.</param>
    /// <param name="number">Decides its address and key.</param>
    /// <param name="run">Tells one start of that node from another.</param>
    /// <param name="at">In place of the loopback address that its number gives.</param>
    /// <param name="addresses">Its host's, if that is a wildcard.</param>
    public MockNode(WireOptions options = null, int number = 0, int run = 0, Endpoint? at = null, Endpoint[] addresses = null)
    {
        Platform = new MockPlatform(seed: (run << 16) + number) { Addresses = addresses ?? [] };
        options = (options ?? new()) with
        {
            Listen = (at ?? EndpointOf(number)).ToString(),
            Key = new NodeKey(KeyOf(number)),
            LoggerFactory = _log,
        };
        Node = WireNode.Start(options, Platform);
        Node.Undelivered += (_, message) => Undelivered.Add(message);
        Platform.Settle();
    }

    public MockPlatform Platform { get; }

    public WireNode Node { get; }

    public LocalNode Local => Node.Local;

    public List<UndeliveredEventArgs> Undelivered { get; } = [];

    public List<(EventId Id, Func<string> Text, Exception Exception)> Log => _log.Lines;

    public List<Datagram> Sent => Platform.Datagrams.Sent;

    public static Endpoint EndpointOf(int number) => Endpoint.FromIPv4(0x7F01_0001 + (uint)number, 9_000);

    public static P256Key KeyOf(int number) => Keys.GetOrAdd(number, _ => P256Key.FromSeed(SHA256.HashData(BitConverter.GetBytes(number))));

    public long Dropped(DropReason reason) => Node.Counters.Dropped(reason);

    /// <summary>Puts a copy in the node's socket without turning the loop.</summary>
    public void Enqueue(Endpoint from, ReadOnlySpan<byte> packet) =>
        Platform.Datagrams.Arriving.Enqueue(new Datagram(from, packet.ToArray()));

    public void Deliver(Endpoint from, ReadOnlySpan<byte> packet)
    {
        Enqueue(from, packet);
        Platform.Settle();
    }

    public byte[][] TakeSentTo(Endpoint remote)
    {
        byte[][] packets = [.. Sent.Where(datagram => datagram.Remote == remote).Select(datagram => datagram.Bytes)];
        Sent.RemoveAll(datagram => datagram.Remote == remote);
        return packets;
    }

    /// <summary>Delivers a packet, and returns what the node has sent to its source.</summary>
    public byte[][] Exchange(Endpoint from, ReadOnlySpan<byte> packet)
    {
        Deliver(from, packet);
        return TakeSentTo(from);
    }

    public List<WireMessage> ReadAll()
    {
        List<WireMessage> messages = [];
        while (Local.Received.TryReceive(out WireMessage message))
        {
            messages.Add(message);
        }

        Platform.Settle();
        return messages;
    }

    public void Dispose()
    {
        // Unread messages hold their share of the budget, and only a running loop takes it back.
        Platform.Settle();
        ReadAll();
        Node.Dispose();
        Platform.Advance(Local.Settings.Linger + Time.Second);
        if (Log.Find(line => line.Exception is not null).Exception is { } fault)
        {
            throw new InvalidOperationException("The node logged an exception.", fault);
        }

        ReceiveBudget budget = Local.Budget;
        Require(Platform.HasEnded, "The loop has not ended.");
        Require(Node.Loop.Buffers.Outstanding == 0, "A pooled buffer has leaked.");
        Require(Platform.Streams.TrueForAll(stream => stream.IsClosed) && Node.OpenSockets == 0, "A socket or its slot has leaked.");
        Require(budget is { Held: 0, Claimed: 0 }, "A charge has leaked from the budget.");
        Require(budget.Messages.Reserved + budget.Replies.Reserved == 0, "A reservation has leaked from the budget.");
    }

    private static void Require(bool condition, string otherwise)
    {
        if (!condition)
        {
            throw new InvalidOperationException(otherwise);
        }
    }

    private sealed class Recorder : ILoggerFactory, ILogger
    {
        public List<(EventId Id, Func<string> Text, Exception Exception)> Lines { get; } = [];

        public ILogger CreateLogger(string categoryName) => this;

        public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

        public IDisposable BeginScope<TState>(TState state) => null;

        public bool IsEnabled(LogLevel logLevel) => true;

        public void Log<TState>(
            LogLevel logLevel,
            EventId eventId,
            TState state,
            Exception exception,
            Func<TState, Exception, string> formatter) =>
            Lines.Add((eventId, () => formatter(state, exception), exception));

        public void Dispose()
        {
        }
    }
}
