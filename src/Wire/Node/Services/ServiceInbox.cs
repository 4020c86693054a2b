using System.Diagnostics;
using Wire.Protocol;
using Wire.Streams;
using Wire.Streams.Channels;

namespace Wire.Node.Services;

/// <summary>Where a service's message came from.</summary>
internal class ServiceOrigin(WireNodeHandle from, string service)
{
    public WireNodeHandle From => from;

    public string Service => service;
}

/// <summary>
/// One peer's messages to one service, on their way to the handler. Credit bounds them. A message is handled before the
/// next one starts, and a request runs beside what follows it. The inbox outlasts associations and registrations, so
/// that order holds across those too.
/// </summary>
internal sealed class ServiceInbox(ServiceTable table, RunningRequests requests, WireNodeHandle from, string service)
    : ServiceOrigin(from, service), IServiceSink, IThreadPoolWorkItem
{
    /// <summary>Then the thread goes back to the pool, so that other inboxes get their turn.</summary>
    private const int MaxMessagesPerRun = 256;

    private const int LargestIdleCapacity = 256;

    /// <summary>
    /// A larger payload keeps its credit until its handler is done, since it is in memory until then.
    /// </summary>
    private const int LargestUncharged = 4 * 1024;

    private readonly Lock _gate = new();
    private readonly Queue<Entry> _queue = new();
    private Server? _server;
    private int _runningRequests;
    private bool _isRunning;

    /// <summary>A channel delivers to it. For the loop alone.</summary>
    public bool IsBound { get; set; }

    public bool IsIdle
    {
        get
        {
            lock (_gate)
            {
                return !IsBound && !_isRunning && _runningRequests == 0 && _queue.Count == 0;
            }
        }
    }

    bool IMessageSink.IsRefusing => false;

    private bool CanStartNext => _queue.TryPeek(out Entry next)
        && (next.Call is null || _runningRequests < table.Context.Settings.MaxConcurrentRequests);

    public bool TryEnter() =>
        (table.Takes(From) && _server?.TryEnter() == true)
        || (_server = table.Find<Server>(Service, From))?.TryEnter() == true;

    public void Exit()
    {
        _server!.Exit();
        lock (_gate)
        {
            RunSoon();
        }
    }

    public void Unbind() => (IsBound, _server) = (false, null);

    bool IMessageSink.Keeps(int stream) => true;

    void IMessageSink.DeliverUnreliable(ReadOnlySpan<byte> payload) => throw new UnreachableException();

    public void Deliver(int stream, in MessageHeader header, ReadOnlySpan<byte> payload, byte[]? owned, Credit credit)
    {
        int traceSize = header.Kind == MessageKind.Reserved ? TracePrefix.Measure(payload) : 0;
        byte[] body = traceSize == 0 && owned is not null ? owned : payload[traceSize..].ToArray();
        byte[]? trace = traceSize == 0 ? null : payload[..traceSize].ToArray();
        ServiceCall? call = header.Kind == MessageKind.Message
            ? null
            : requests.Add(new ServiceCall(this, header.RequestId, trace));
        _server!.OnTaken(isRequest: call is not null);
        lock (_gate)
        {
            _queue.Enqueue(new Entry(_server, body, credit, header.Extent, call));
        }
    }

    void IThreadPoolWorkItem.Execute()
    {
        for (int count = 0; count < MaxMessagesPerRun; count++)
        {
            if (!TryTake(out Entry entry))
            {
                return;
            }

            if (entry.Call is not null)
            {
                entry.Server.Start(static start => start.Inbox.AnswerAsync(start.entry), (Inbox: this, entry));
                return;
            }

            if (!TryHandleAtOnce(entry))
            {
                return;
            }
        }

        table.Context.Platform.Offload(this);
    }

    /// <summary>A request ends this run. Another takes what follows, so that a handler may block.</summary>
    private bool TryTake(out Entry entry)
    {
        lock (_gate)
        {
            if (!CanStartNext)
            {
                (entry, _isRunning) = (default, false);
                return false;
            }

            entry = _queue.Dequeue();
            if (_queue.Count == 0 && _queue.EnsureCapacity(0) > LargestIdleCapacity)
            {
                _queue.TrimExcess();
            }

            if (entry.Extent <= LargestUncharged)
            {
                entry.Credit.OnRead(entry.Extent);
            }

            if (entry.Call is not null)
            {
                _runningRequests++;
                _isRunning = false;
                RunSoon();
            }

            return true;
        }
    }

    /// <summary>False if the handler goes on. Its end then starts the next run.</summary>
    private bool TryHandleAtOnce(Entry entry)
    {
        var message = new WireMessage(this, entry.Payload, requestId: null);
        Server server = entry.Server;
        Task handled = server.Start(static call => call.server.HandleAsync(call.message), (server, message));
        if (handled.IsCompleted)
        {
            Finish(entry);
            return true;
        }

        RunAgainAfter(handled, entry);
        return false;
    }

    // An await would leave a simulation's thread.
    private void RunAgainAfter(Task handled, Entry entry) => handled.ContinueWith(
        _ =>
        {
            Finish(entry);
            table.Context.Platform.Offload(this);
        },
        CancellationToken.None,
        TaskContinuationOptions.ExecuteSynchronously,
        TaskScheduler.Default);

    private async Task AnswerAsync(Entry entry)
    {
        await entry.Call!.AnswerAsync(entry.Server, entry.Payload);
        requests.Remove(entry.Call);
        Finish(entry);
    }

    private void Finish(in Entry entry)
    {
        if (entry.Call is not null || entry.Extent > LargestUncharged)
        {
            lock (_gate)
            {
                if (entry.Extent > LargestUncharged)
                {
                    entry.Credit.OnRead(entry.Extent);
                }

                _runningRequests -= entry.Call is null ? 0 : 1;
                RunSoon();
            }
        }

        entry.Server.OnFinished(isRequest: entry.Call is not null);
    }

    private void RunSoon()
    {
        if (!_isRunning && CanStartNext)
        {
            _isRunning = true;
            table.Context.Platform.Offload(this);
        }
    }

    private readonly record struct Entry(Server Server, byte[] Payload, Credit Credit, int Extent, ServiceCall? Call);
}
