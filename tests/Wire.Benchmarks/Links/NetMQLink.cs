using NetMQ;
using NetMQ.Sockets;

namespace Wire.Benchmarks.Links;

/// <summary>A NetMQ socket belongs to one thread at a time, so the near end receives only while it waits for an echo.</summary>
internal sealed class NetMQLink : Link
{
    private static readonly TimeSpan Patience = TimeSpan.FromMilliseconds(200);

    private readonly DealerSocket _near = new();
    private readonly DealerSocket _far = new();
    private readonly Thread _farThread;
    private volatile bool _disposed;
    private int _echoesOwed;

    private NetMQLink()
    {
        _near.Connect($"tcp://127.0.0.1:{_far.BindRandomPort("tcp://127.0.0.1")}");
        (_farThread = new Thread(ServeFarEnd)).Start();
    }

    public static Contender Contender { get; } = new("NetMQ", () => Task.FromResult<Link>(new NetMQLink()));

    public override Task StreamAsync(byte[] payload, long count) => Task.Factory.StartNew(
        () =>
        {
            for (long number = 0; number < count; number++)
            {
                Number(payload, number);
                _near.SendFrame(payload);
            }
        },
        TaskCreationOptions.LongRunning);

    public override void Send(byte[] payload)
    {
        _near.SendFrame(payload);
        if (++_echoesOwed > 1)
        {
            return;
        }

        for (var message = default(Msg); _echoesOwed > 0; _echoesOwed--)
        {
            message.InitEmpty();
            _near.Receive(ref message);
            AtNearEnd(message.Slice());
            message.Close();
        }
    }

    public override void Dispose()
    {
        _disposed = true;
        _farThread.Join();
        _near.Dispose();
        _far.Dispose();
    }

    private void ServeFarEnd()
    {
        var message = default(Msg);
        message.InitEmpty();
        while (!_disposed)
        {
            if (!_far.TryReceive(ref message, Patience))
            {
                continue;
            }

            if (AtFarEnd is { } receiver)
            {
                receiver(message.Slice());
            }
            else
            {
                _far.Send(ref message, more: false);
            }
        }
    }
}
