using System.Net;
using LiteNetLib;

namespace Wire.Benchmarks.Links;

internal sealed class LiteNetLibLink : Link
{
    /// <summary>Its send queue has no bound, and is fastest when it stays within its packet pool.</summary>
    private const int MaxQueuedPackets = 8_192;

    private readonly TaskCompletionSource _connected = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly NetManager _near;
    private readonly NetManager _far;
    private readonly NetPeer _toFar;

    private LiteNetLibLink()
    {
        var near = new EventBasedNetListener();
        var far = new EventBasedNetListener();
        near.PeerConnectedEvent += _ => _connected.TrySetResult();
        far.ConnectionRequestEvent += request => request.Accept();
        near.NetworkReceiveEvent += (_, reader, _, _) => AtNearEnd(reader.GetRemainingBytesSpan());
        far.NetworkReceiveEvent += (peer, reader, _, _) => OnFar(peer, reader.GetRemainingBytesSpan());
        (_near, _far) = (Start(near), Start(far));
        _toFar = _near.Connect(new IPEndPoint(IPAddress.Loopback, _far.LocalPort), "");
    }

    public static Contender Contender { get; } = new("LiteNetLib", async () =>
    {
        var link = new LiteNetLibLink();
        await link._connected.Task;
        return link;
    });

    public override Task StreamAsync(byte[] payload, long count) => Task.Factory.StartNew(
        () =>
        {
            int checkEvery = payload.Length > 1_400 ? 1 : 64;
            for (long number = 0; number < count; number++)
            {
                Number(payload, number);
                Send(payload);
                while (number % checkEvery == 0 && _toFar.GetPacketsCountInReliableQueue(0, true) > MaxQueuedPackets)
                {
                    _near.TriggerUpdate();
                    Thread.Yield();
                }
            }
        },
        TaskCreationOptions.LongRunning);

    public override void Send(byte[] payload)
    {
        _toFar.Send(payload, DeliveryMethod.ReliableOrdered);
        _near.TriggerUpdate();
    }

    public override void Dispose()
    {
        _near.Stop();
        _far.Stop();
    }

    private static NetManager Start(EventBasedNetListener listener)
    {
        var manager = new NetManager(listener)
        {
            UnsyncedEvents = true,
            UseNativeSockets = true,
            UpdateTime = 1,
            MtuOverride = 1_432,
            AutoRecycle = true,
            IPv6Enabled = false,
            PacketPoolSize = 2 * MaxQueuedPackets,
        };
        manager.Start(IPAddress.Loopback, IPAddress.IPv6Loopback, 0);
        return manager;
    }

    private void OnFar(NetPeer from, ReadOnlySpan<byte> payload)
    {
        if (AtFarEnd is { } receiver)
        {
            receiver(payload);
            return;
        }

        from.Send(payload, DeliveryMethod.ReliableOrdered);
        _far.TriggerUpdate();
    }
}
