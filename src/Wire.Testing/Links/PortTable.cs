using System.Net.Sockets;
using Wire.Primitives;
using Wire.Testing.Platform;

namespace Wire.Testing.Links;

/// <summary>One host's bound ports.</summary>
internal sealed class PortTable
{
    private const ushort FirstEphemeralPort = 49152;

    public static readonly Endpoint AnyIPv4 = Endpoint.FromIPv4(0, 0);

    private readonly List<SimulatedDatagramSocket> _sockets = [];
    private ushort _nextPort = FirstEphemeralPort;

    public IReadOnlyList<SimulatedDatagramSocket> Sockets => _sockets;

    public List<SimulatedListener> Listeners { get; } = [];

    /// <summary>
    /// Whether a socket bound to <paramref name="local"/> serves that address. <c>[::]</c> serves both families.
    /// </summary>
    public static bool Covers(Endpoint local, Endpoint address) =>
        local.IsWildcard ? !local.IsIPv4 || address.IsIPv4 : (local.High, local.Low) == (address.High, address.Low);

    public bool IsInUse(ushort port) =>
        _sockets.Exists(socket => socket.Local.Port == port || socket.PublicPort == port);

    public ushort DrawPort()
    {
        for (int attempt = FirstEphemeralPort; attempt <= ushort.MaxValue; attempt++)
        {
            ushort port = _nextPort;
            _nextPort = port == ushort.MaxValue ? FirstEphemeralPort : (ushort)(port + 1);
            if (!IsInUse(port))
            {
                return port;
            }
        }

        throw new SocketException((int)SocketError.AddressAlreadyInUse);
    }

    public void Add(SimulatedDatagramSocket socket)
    {
        Endpoint local = socket.Local;
        bool Conflicts(Endpoint bound) => bound.Port == local.Port && (Covers(bound, local) || Covers(local, bound));

        if (_sockets.Exists(other => Conflicts(other.Local)))
        {
            throw new SocketException((int)SocketError.AddressAlreadyInUse);
        }

        _sockets.Add(socket);
    }

    public void Remove(SimulatedDatagramSocket socket) => _sockets.Remove(socket);

    public SimulatedListener? FindListener(Endpoint destination) =>
        Listeners.Find(listener => listener.Local.Port == destination.Port && Covers(listener.Local, destination));

    public void Deliver(in Datagram datagram)
    {
        foreach (SimulatedDatagramSocket socket in _sockets)
        {
            if (socket.PublicPort == datagram.Destination.Port && Covers(socket.Local, datagram.Destination))
            {
                socket.Deliver(datagram);
                return;
            }
        }

        datagram.Release();
    }
}
