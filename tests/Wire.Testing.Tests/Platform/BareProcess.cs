using Wire.Platform;
using Wire.Primitives;
using Wire.Testing.Platform;

namespace Wire.Testing.Tests.Platform;

/// <summary>The least that can run on the seam: it binds a port, accepts, and keeps whatever arrives.</summary>
internal sealed class BareProcess : IEventLoop, IReadyHandler
{
    private readonly Simulation _simulation;

    public BareProcess(Simulation simulation, SimulatedHost host = null, Endpoint local = default, int bufferBytes = 64 * 1024)
    {
        _simulation = simulation;
        Platform = new SimulatedPlatform(host ?? simulation.Network.AddHost());
        Binding = Platform.Bind(local, listen: true, bufferBytes, bufferBytes);
        Binding.Datagrams.Watch(this, Readiness.Read);
        Binding.Listener.Watch(this, Readiness.Read);
        Platform.Start(this);
    }

    public SimulatedPlatform Platform { get; }

    public Binding Binding { get; }

    public SimulatedHost Host => Platform.Host;

    public List<(byte[] Bytes, AddressPair Path, TimeSpan At)> Datagrams { get; } = [];

    public List<BareStream> Accepted { get; } = [];

    public List<long> Turns { get; } = [];

    public Func<long> Deadline { get; set; } = () => Time.Never;

    public bool HasEnded => false;

    public void BeginTurn() => Turns.Add(Platform.Now);

    public long EndTurn() => Deadline();

    public void Send(BareProcess to, int count = 1, int size = 100)
    {
        for (int number = 0; number < count; number++)
        {
            Send(new AddressPair(to.Binding.Reachable), [.. BitConverter.GetBytes(number), .. new byte[size - 4]]);
        }
    }

    public void Send(AddressPair path, byte[] bytes)
    {
        bytes.CopyTo(Binding.Datagrams.GetSendBuffer(bytes.Length));
        Binding.Datagrams.Send(bytes.Length, path);
    }

    public BareStream Connect(BareProcess to) => new(Platform.Connect(Binding.Local, to.Binding.Reachable, 64 * 1024), isConnected: null);

    public void OnReady(Readiness readiness)
    {
        for (int index = 0, count = Binding.Datagrams.Receive(out _); index < count; index++)
        {
            Datagrams.Add((Binding.Datagrams.GetReceived(index, out var path).ToArray(), path, _simulation.Elapsed));
        }

        while (Binding.Listener.Accept(out _) is { } socket)
        {
            Accepted.Add(new BareStream(socket, isConnected: true));
        }
    }
}

internal sealed class BareStream : IReadyHandler
{
    private ReadOnlyMemory<byte> _unsent;
    private bool _isReading = true;

    public BareStream(IStreamSocket socket, bool? isConnected)
    {
        (Socket, IsConnected) = (socket, isConnected);
        Watch();
    }

    public IStreamSocket Socket { get; }

    public bool? IsConnected { get; private set; }

    public bool IsClosed { get; private set; }

    public List<byte> Received { get; } = [];

    public int Unsent => _unsent.Length;

    public void Write(byte[] bytes)
    {
        _unsent = bytes;
        Watch();
    }

    public void SetReading(bool isReading)
    {
        _isReading = isReading;
        Watch();
    }

    public void OnReady(Readiness readiness)
    {
        IsConnected ??= Socket.FinishConnect();
        var buffer = new byte[8192];
        int read = _isReading ? Socket.Receive(buffer) : 0;
        int written = _unsent.IsEmpty ? 0 : Socket.Send(_unsent.Span);
        IsClosed = read == IStreamSocket.Closed || written == IStreamSocket.Closed;
        Received.AddRange(buffer.AsSpan(0, Math.Max(read, 0)));
        _unsent = _unsent[Math.Max(written, 0)..];
        Watch();
    }

    private void Watch() => Socket.Watch(
        this,
        IsClosed ? Readiness.None : (_isReading ? Readiness.Read : 0) | (IsConnected is null || !_unsent.IsEmpty ? Readiness.Write : 0));
}
