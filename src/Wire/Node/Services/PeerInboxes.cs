using Wire.Protocol;
using Wire.Streams.Channels;

namespace Wire.Node.Services;

/// <summary>One peer's inboxes, by service. For the loop alone.</summary>
internal sealed class PeerInboxes(ServiceTable table, WireNodeHandle from)
{
    private readonly Dictionary<string, ServiceInbox> _byService = [];

    public RunningRequests Requests { get; } = new(table.Context);

    public IServiceSink Bind(string service)
    {
        if (!_byService.TryGetValue(service, out ServiceInbox? inbox))
        {
            if (_byService.Count >= ChannelLimits.Services)
            {
                ForgetIdle();
            }

            _byService.Add(service, inbox = new ServiceInbox(table, Requests, from, service));
        }

        inbox.IsBound = true;
        return inbox;
    }

    private void ForgetIdle()
    {
        foreach ((string service, ServiceInbox inbox) in _byService)
        {
            if (inbox.IsIdle)
            {
                _byService.Remove(service);
            }
        }
    }
}
