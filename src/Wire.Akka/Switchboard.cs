using Akka.Actor;
using Akka.Event;
using Akka.Remote.Transport;

namespace Wire.Akka;

/// <summary>One actor system's place on a node: it dials, accepts, and keeps the connections until they end.</summary>
internal sealed class Switchboard
{
    /// <summary>
    /// Akka opens one or two for each address. Each costs a buffer and an actor before it says a word.
    /// </summary>
    private const int MaxConnectionsPerPeer = 64;

    private readonly WireNode _node;
    private readonly WireListener _listener;
    private readonly TransportSettings _settings;
    private readonly ILoggingAdapter _log;

    // Each with its peer. Also the lock.
    private readonly Dictionary<Connection, NodeId> _connections = [];
    private bool _isStopping;

    private Switchboard(string system, WireNode node, TransportSettings settings, ILoggingAdapter log)
    {
        (_node, _settings, _log) = (node, settings, log);
        Address = settings.AddressOf(system, node);
        _listener = node.Listen(Addresses.Service(system));
    }

    public Address Address { get; }

    public static Switchboard Start(string system, TransportSettings settings, ILoggingAdapter log) =>
        new(system, settings.SharedNode ?? settings.StartNode(new AkkaLogger(log)), settings, log);

    /// <summary>Until Akka is ready, callers wait in the listener's backlog.</summary>
    public async Task AcceptAllAsync(Task<IAssociationEventListener> ready)
    {
        IAssociationEventListener akka = await ready.ConfigureAwait(false);
        await foreach (WireStream stream in _listener.AcceptAllAsync().ConfigureAwait(false))
        {
            // Akka replaces this address with the one that the caller gives in its handshake.
            if (TryAdd(stream, Addresses.ById(Address.System, stream.Peer.Id)) is { } connection)
            {
                akka.Notify(new InboundAssociation(connection));
            }
        }
    }

    public async Task<AssociationHandle> DialAsync(Address remote)
    {
        try
        {
            // Akka has given up by then, but has no token to say so.
            using var timeout = new CancellationTokenSource(_settings.HandshakeTimeout);
            WireNodeHandle peer = await FindAsync(remote, timeout.Token).ConfigureAwait(false);
            WireStream stream =
                await peer.OpenStreamAsync(Addresses.Service(remote.System), timeout.Token).ConfigureAwait(false);
            return TryAdd(stream, remote) ?? throw new InvalidAssociationException(
                $"The transport has shut down, or has {MaxConnectionsPerPeer} connections with that node already.");
        }
        catch (Exception error)
            when (error is WireException or ArgumentException or ObjectDisposedException or OperationCanceledException)
        {
            throw new InvalidAssociationException($"Cannot reach {remote}. {error.Message}", error);
        }
    }

    /// <summary>False if something that was written may not have arrived.</summary>
    public async Task<bool> StopAsync()
    {
        _listener.Dispose();
        Connection[] open;
        lock (_connections)
        {
            _isStopping = true;
            open = [.. _connections.Keys];
        }

        Array.ForEach(open, connection => connection.Close());
        bool[] flushed = await Task.WhenAll(open.Select(connection => connection.Ended)).ConfigureAwait(false);
        if (_settings.SharedNode is null)
        {
            await _node.DisposeAsync().ConfigureAwait(false);
        }

        return !flushed.Contains(false);
    }

    private Task<WireNodeHandle> FindAsync(Address remote, CancellationToken cancellationToken)
    {
        if (Addresses.FindId(remote.Host ?? "") is not { } id)
        {
            return _node.ConnectAsync($"{Addresses.Bracket(remote.Host ?? "")}:{remote.Port}", cancellationToken);
        }

        // With any other port the peer would answer, and then drop every message as meant for another system.
        return remote.Port == Addresses.IdPort
            ? _node.ConnectAsync(id, cancellationToken)
            : throw new ArgumentException($"An address by id has the port {Addresses.IdPort}.");
    }

    private Connection? TryAdd(WireStream stream, Address remote)
    {
        lock (_connections)
        {
            if (!_isStopping && _connections.Values.Count(stream.Peer.Id.Equals) < MaxConnectionsPerPeer)
            {
                var connection = new Connection(Address, remote, stream, _settings, _log);
                _connections.Add(connection, stream.Peer.Id);
                _ = RemoveAtEndAsync(connection);
                return connection;
            }
        }

        stream.Dispose();
        return null;
    }

    private async Task RemoveAtEndAsync(Connection connection)
    {
        await connection.Ended.ConfigureAwait(false);
        lock (_connections)
        {
            _connections.Remove(connection);
        }
    }
}
