using Wire.Platform;
using Wire.Primitives;
using Wire.Testing.Links;
using Wire.Testing.Nats;

namespace Wire.Testing.Platform;

internal sealed class SimulatedDatagramSocket(SimulatedPlatform platform, Endpoint local, int bufferBytes)
    : SimulatedSocket(platform), IDatagramSocket
{
    private const int BatchSize = 32;

    private readonly Queue<Datagram> _waiting = new();
    private readonly List<Datagram> _batch = [];
    private int _waitingBytes;

    public Endpoint Local { get; set; } = local;

    /// <summary>The port that other hosts see, which differs from the bound one after a NAT rebinding.</summary>
    public ushort PublicPort { get; set; } = local.Port;

    public int MaxDatagramSize => SimulatedNetwork.MaxDatagramSize;

    /// <summary>A simulated link has a queue of its own, so the socket never fills.</summary>
    public bool IsBlocked => false;

    /// <summary>Datagrams for which the host had no address to send from.</summary>
    public long SendErrors { get; private set; }

    protected override Readiness Ready => _waiting.Count > 0 ? Readiness.Read | Readiness.Write : Readiness.Write;

    private SimulatedHost Host => Platform.Host;

    public void Deliver(in Datagram datagram)
    {
        if (_waiting.Count > 0 && _waitingBytes + datagram.Length > bufferBytes)
        {
            Host.Network.Journal.Record(Fault.BufferOverflow, Host);
            datagram.Release();
            return;
        }

        _waiting.Enqueue(datagram);
        _waitingBytes += datagram.Length;
        Signal();
    }

    public int Receive(out bool more)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, this);
        _batch.ForEach(datagram => datagram.Release());
        _batch.Clear();
        while (_batch.Count < BatchSize && _waiting.TryDequeue(out Datagram datagram))
        {
            _waitingBytes -= datagram.Length;
            _batch.Add(datagram);
        }

        more = _batch.Count == BatchSize;
        return _batch.Count;
    }

    public Span<byte> GetReceived(int index, out AddressPair path)
    {
        Datagram datagram = _batch[index];
        path = new AddressPair(datagram.Source, Local.IsWildcard ? datagram.Destination with { Port = 0 } : default);
        return datagram.Bytes;
    }

    public Span<byte> GetSendBuffer(int size) => Host.Network.SendBuffer.AsSpan(0, size);

    public void Send(int length, in AddressPair path) => Send(GetSendBuffer(length), path, Header.NoHopLimit);

    public void SendWithHopLimit(ReadOnlySpan<byte> datagram, Endpoint remote, int hopLimit)
    {
        if (remote.IsIPv4 && hopLimit > 0)
        {
            Send(datagram, new AddressPair(remote), hopLimit);
        }
    }

    public void Flush()
    {
    }

    public override void Sever()
    {
        Host.Ports.Remove(this);
        _waiting.Clear();
    }

    private void Send(ReadOnlySpan<byte> bytes, in AddressPair path, int hopLimit)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, this);
        Endpoint wanted = Local.IsWildcard && !path.Local.IsWildcard ? path.Local : Local;
        Endpoint? address = Host.SourceFor(wanted, path.Remote);
        if (address is null || Platform.HasCrashed)
        {
            SendErrors += address is null ? 1 : 0;
            return;
        }

        Endpoint source = address.Value with { Port = PublicPort };
        bool leavesFreely = Host.Nat is null && hopLimit == Header.NoHopLimit;
        if (leavesFreely && Host.Network.Public.Find(path.Remote) is SimulatedHost target)
        {
            Carry(bytes, source, path.Remote, target, transit: null);
        }
        else if (Transit.Depart(Host, new Header(source, path.Remote, hopLimit)) is { } transit)
        {
            if (transit.ExpectHost() is { } expected)
            {
                Carry(bytes, transit.Header.Source, path.Remote, expected, transit);
            }
            else
            {
                // With no host behind the NAT there is no link to take, but the NAT still sees the packet.
                transit.Arrive(out _);
            }
        }
    }

    private void Carry(ReadOnlySpan<byte> bytes, Endpoint source, Endpoint remote, SimulatedHost to, Transit? transit)
    {
        Channel channel = Host.Network.GetChannel(Host, to);
        channel.Journal.Write(
            $"{channel} udp sent {bytes.Length} B #{Datagram.Fingerprint(bytes):x8} " +
            $"from port {source.Port} to {remote}");
        channel.Send(bytes, source, remote, transit);
    }
}
