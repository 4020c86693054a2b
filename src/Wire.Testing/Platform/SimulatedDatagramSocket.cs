using Wire.Platform;
using Wire.Primitives;
using Wire.Testing.Links;

namespace Wire.Testing.Platform;

internal sealed class SimulatedDatagramSocket(SimulatedPlatform platform, Endpoint local, int bufferBytes)
    : SimulatedSocket(platform), IDatagramSocket
{
    private const int BatchSize = 32;

    private readonly Queue<Datagram> _waiting = new();
    private readonly List<Datagram> _batch = [];
    private int _waitingBytes;

    public Endpoint Local => local;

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
        path = new AddressPair(datagram.Source, local.IsWildcard ? datagram.Destination with { Port = 0 } : default);
        return datagram.Bytes;
    }

    public Span<byte> GetSendBuffer(int size) => Host.Network.SendBuffer.AsSpan(0, size);

    public void Send(int length, in AddressPair path)
    {
        ObjectDisposedException.ThrowIf(IsDisposed, this);
        Endpoint? source = Host.SourceFor(local.IsWildcard && !path.Local.IsWildcard ? path.Local : local, path.Remote);
        if (source is null || Platform.HasCrashed || Host.Network.FindHost(path.Remote) is not { } target)
        {
            SendErrors += source is null ? 1 : 0;
            return;
        }

        Span<byte> bytes = GetSendBuffer(length);
        Channel channel = Host.Network.GetChannel(Host, target);
        channel.Journal.Write(
            $"{channel} udp sent {length} B #{Datagram.Fingerprint(bytes):x8} " +
            $"from port {PublicPort} to {path.Remote}");
        channel.Send(bytes, source.Value with { Port = PublicPort }, path.Remote);
    }

    public void Flush()
    {
    }

    public override void Sever()
    {
        Host.Ports.Remove(this);
        _waiting.Clear();
    }
}
