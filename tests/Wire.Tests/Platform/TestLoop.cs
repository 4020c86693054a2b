using System.Collections.Concurrent;
using System.Net;
using Wire.Handshakes;
using Wire.Platform;
using Wire.Primitives;

namespace Wire.Tests.Platform;

/// <summary>Runs a test's steps on a real platform's thread, and disposes the sockets that it made there.</summary>
internal sealed class TestLoop : IEventLoop, IDisposable
{
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    private readonly ConcurrentQueue<Action> _inbox = new();
    private readonly ConcurrentQueue<ISocket> _sockets = new();

    public TestLoop(IPlatform platform)
    {
        Platform = platform;
        platform.Start(this);
        Thread = Run(() => Thread.CurrentThread);
    }

    public IPlatform Platform { get; }

    public Thread Thread { get; }

    public bool HasEnded { get; private set; }

    public int Turns { get; private set; }

    public Func<long> NextDeadline { get; set; } = () => Time.Never;

    public static Endpoint At(string address, int port = 0) => Endpoint.From(IPAddress.Parse(address), port);

    public static T Await<T>(TaskCompletionSource<T> source) => source.Task.WaitAsync(Patience).GetAwaiter().GetResult();

    public void BeginTurn()
    {
        Turns++;
        for (int count = _inbox.Count; count > 0 && _inbox.TryDequeue(out Action step); count--)
        {
            step();
        }
    }

    public long EndTurn() => NextDeadline();

    public T Run<T>(Func<T> step)
    {
        var result = new TaskCompletionSource<T>();
        _inbox.Enqueue(() => Attempt(result, () => result.SetResult(step())));
        Platform.Wake();
        return Await(result);
    }

    public void Run(Action step) => Run(() =>
    {
        step();
        return true;
    });

    /// <summary>Calls <paramref name="isDone"/> each time that the socket is ready, until it says yes.</summary>
    public Readiness Until(ISocket socket, Readiness interest, Func<bool> isDone)
    {
        var result = new TaskCompletionSource<Readiness>();
        Handler handler = null;
        handler = new Handler(readiness => Attempt(result, () =>
        {
            if (isDone())
            {
                socket.Watch(handler, Readiness.None);
                result.SetResult(readiness);
            }
        }));
        Run(() => socket.Watch(handler, interest));
        return Await(result);
    }

    public Binding Bind(string address = "127.0.0.1", int port = 0, bool listen = true)
    {
        Binding binding = Platform.Bind(At(address, port), listen, datagramBufferBytes: 1 << 20, streamBufferBytes: 0);
        Own(binding.Datagrams);
        Own(binding.Listener);
        return binding;
    }

    /// <summary>The connected socket, or null if the attempt failed.</summary>
    public IStreamSocket Dial(Endpoint remote, Endpoint local = default)
    {
        IStreamSocket socket = Own(Run(() => Platform.Connect(local, remote, 0)));
        bool isConnected = false;
        if (socket is not null)
        {
            Until(socket, Readiness.Write, () =>
            {
                isConnected = socket.FinishConnect();
                return true;
            });
        }

        return isConnected ? socket : null;
    }

    public IStreamSocket Accept(Binding binding)
    {
        IStreamSocket socket = null;
        Until(binding.Listener, Readiness.Read, () => (socket = binding.Listener.Accept(out _)) is not null);
        return Own(socket);
    }

    public (IStreamSocket Caller, IStreamSocket Callee) ConnectPair(Binding binding = null)
    {
        binding ??= Bind();
        return (Dial(binding.Local), Accept(binding));
    }

    /// <summary>Sends in one turn, with one flush.</summary>
    public void Send(Binding from, IEnumerable<(byte[] Bytes, AddressPair Path)> datagrams) => Run(() =>
    {
        foreach ((byte[] bytes, AddressPair path) in datagrams)
        {
            bytes.CopyTo(from.Datagrams.GetSendBuffer(bytes.Length));
            from.Datagrams.Send(bytes.Length, path);
        }

        from.Datagrams.Flush();
    });

    public void Send(Binding from, Endpoint to, params byte[][] datagrams) =>
        Send(from, datagrams.Select(bytes => (bytes, new AddressPair(to))));

    public List<(byte[] Bytes, AddressPair Path)> Receive(Binding at, int count)
    {
        List<(byte[], AddressPair)> received = [];
        Until(at.Datagrams, Readiness.Read, () =>
        {
            int batch = at.Datagrams.Receive(out _);
            for (int index = 0; index < batch; index++)
            {
                received.Add((at.Datagrams.GetReceived(index, out AddressPair path).ToArray(), path));
            }

            return received.Count >= count;
        });
        return received;
    }

    public void Expect(Binding at, params byte[][] datagrams) =>
        Receive(at, datagrams.Length).Select(datagram => Convert.ToHexString(datagram.Bytes))
            .Should().Equal(datagrams.Select(Convert.ToHexString));

    public void Dispose()
    {
        if (!HasEnded)
        {
            Run(() =>
            {
                _sockets.ToList().ForEach(socket => socket.Dispose());
                HasEnded = true;
            });
            Thread.Join(Patience).Should().BeTrue("the thread ends after the last turn");
        }
    }

    private static void Attempt<T>(TaskCompletionSource<T> result, Action step)
    {
        try
        {
            step();
        }
        catch (Exception exception)
        {
            result.TrySetException(exception);
        }
    }

    private T Own<T>(T socket)
        where T : ISocket
    {
        if (socket is not null)
        {
            _sockets.Enqueue(socket);
        }

        return socket;
    }

    public sealed class Handler(Action<Readiness> onReady) : IReadyHandler
    {
        public void OnReady(Readiness readiness) => onReady(readiness);
    }
}
