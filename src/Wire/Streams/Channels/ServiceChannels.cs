using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>An association's service channels, in both directions. It looks only at those with messages.</summary>
internal sealed class ServiceChannels(ChannelTable table, BudgetShare share, int peerMaxMessageSize)
{
    private readonly List<ServiceSender> _busy = [];
    private readonly List<ServiceReceiver> _active = [];

    // A second channel to one service would bring a second allowance.
    private readonly HashSet<string> _bound = [];
    private int _senders;
    private int _receivers;

    /// <summary>How many this side has ever opened.</summary>
    public long Opened { get; private set; }

    public bool IsMidMessage => _active.Exists(static receiver => receiver.IsMidMessage);

    public bool HasUnread => _active.Exists(static receiver => receiver.HasUnread);

    public ServiceReceiver OnOpen(long id, string name)
    {
        if (++_receivers > ChannelLimits.Services || _bound.Contains(name))
        {
            throw new PeerViolationException("it opened too many channels to services");
        }

        IServiceSink? sink = table.Host.Bind(name);
        if (sink is not null)
        {
            _bound.Add(name);
        }

        return new ServiceReceiver(table, this, id, name, sink, share);
    }

    public void OnUnbound(string name) => _bound.Remove(name);

    public void OnSenderForgotten() => _senders--;

    public void OnReceiverForgotten() => _receivers--;

    public void Activate(ServiceReceiver receiver)
    {
        if (!receiver.IsActive)
        {
            receiver.IsActive = true;
            _active.Add(receiver);
        }
    }

    /// <summary>Returns when to run again.</summary>
    public long Run(long now)
    {
        if (table.Outbox.Services is { } services)
        {
            foreach (ServiceQueue queue in services.Busy)
            {
                Refresh(queue);
            }
        }

        long deadline = Time.Never;
        foreach (ServiceReceiver receiver in _active)
        {
            deadline = Math.Min(deadline, receiver.Run(now));
        }

        _active.RemoveAll(static receiver => !receiver.IsActive);
        return deadline;
    }

    /// <summary>Returns when to look again.</summary>
    public long WatchForFloods(long now)
    {
        long deadline = Time.Never;
        foreach (ServiceSender sender in _busy)
        {
            bool hadBulk = sender.Sender.HasBulk;
            deadline = Math.Min(deadline, sender.Sender.WatchForFlood(now));
            if (sender.Sender.HasBulk != hadBulk)
            {
                table.Rotation.Place(sender);
                deadline = now;
            }

            sender.IsBusy = sender.Sender.HasQueued || sender.Sender.HasBulk;
        }

        _busy.RemoveAll(static sender => !sender.IsBusy);
        return deadline;
    }

    /// <summary>Once the association has ended. True when all messages are read.</summary>
    public bool ReleaseWhatIsRead()
    {
        _active.RemoveAll(static receiver => receiver.TryRelease());
        return _active.Count == 0;
    }

    private void Refresh(ServiceQueue queue)
    {
        if (!table.Senders.TryGetValue(queue.Place, out ServiceSender? sender))
        {
            // Refused channels count until the peer has forgotten them.
            if (_senders == ChannelLimits.Services)
            {
                return;
            }

            long id = ChannelId.Own(ChannelKind.Service, Opened++);
            sender = new ServiceSender(table, this, id, queue, peerMaxMessageSize);
            table.Senders.Add(queue.Place, sender);
            table.Channels.Add(id, sender);
            _senders++;
        }

        sender.Sender.Refresh(table.Outbox, queue.Place);
        table.Rotation.Place(sender);
        if (!sender.IsBusy)
        {
            sender.IsBusy = true;
            _busy.Add(sender);
        }
    }
}
