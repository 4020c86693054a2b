using System.Diagnostics;
using Wire.Platform;
using Wire.Primitives;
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

    /// <summary>The same for time. Requests run side by side, so slow ones could hold all of the pool.</summary>
    private const long LongestRun = Time.Millisecond;

    /// <summary>The clock is not free, so it is read after the first message and then this seldom.</summary>
    private const int MessagesPerLook = 8;

    private const int LargestIdleCapacity = 256;

    /// <summary>
    /// A larger payload keeps its credit until its handler is done, since it is in memory until then.
    /// </summary>
    private const int LargestUncharged = 4 * 1024;

    // Guards the queue and the counts. The private methods that touch those are called under it.
    private readonly Lock _gate = requests.Gate;
    private readonly Queue<Entry> _queue = new();
    private Server? _server;
    private int _runningRequests;
    private bool _isHandlingMessage;

    // A run is in the thread pool's queue.
    private bool _isRunDue;

    /// <summary>A channel delivers to it. For the loop alone.</summary>
    public bool IsBound { get; set; }

    public bool IsIdle
    {
        get
        {
            lock (_gate)
            {
                return !IsBound && !_isHandlingMessage && _runningRequests == 0 && _queue.Count == 0;
            }
        }
    }

    bool IMessageSink.IsRefusing => false;

    private bool CanStartNext => !_isHandlingMessage
        && _queue.TryPeek(out Entry next)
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
        lock (_gate)
        {
            Add(header, payload, owned, credit);
        }
    }

    /// <summary>Takes them all under one hold of the lock.</summary>
    public bool TryDeliver(int stream, in MessageRun run, Credit credit)
    {
        lock (_gate)
        {
            for (ReadOnlySpan<byte> rest = run.Bytes; !rest.IsEmpty;)
            {
                ReadOnlySpan<byte> payload = MessageRun.TakeFirst(ref rest, out MessageHeader header);
                Add(header, payload, owned: null, credit);
            }
        }

        return true;
    }

    void IThreadPoolWorkItem.Execute()
    {
        Entry? next;
        lock (_gate)
        {
            _isRunDue = false;
            next = TakeNext();
        }

        IPlatform platform = table.Context.Platform;
        long endsAt = platform.Now + LongestRun;
        for (int count = 1; next is { } entry; count++)
        {
            Task handled = entry.Server.Start(static run => run.Inbox.HandleAsync(run.entry), (Inbox: this, entry));
            bool hasEnded = handled.IsCompleted;
            if (!hasEnded)
            {
                FinishAfter(handled, entry);
            }

            bool goesOn = count < MaxMessagesPerRun && (count % MessagesPerLook != 1 || platform.Now < endsAt);
            lock (_gate)
            {
                if (hasEnded)
                {
                    Finish(entry);
                }

                next = goesOn ? TakeNext() : null;
                RunSoon();
            }
        }
    }

    private void Add(in MessageHeader header, ReadOnlySpan<byte> payload, byte[]? owned, Credit credit)
    {
        int traceSize = header.Kind == MessageKind.Reserved ? TracePrefix.Measure(payload) : 0;
        byte[] body = traceSize == 0 && owned is not null ? owned : payload[traceSize..].ToArray();
        byte[]? trace = traceSize == 0 ? null : payload[..traceSize].ToArray();
        ServiceCall? call = header.Kind == MessageKind.Message ? null : new ServiceCall(this);
        if (call is not null)
        {
            requests.Add(header.RequestId, call);
        }

        _server!.OnTaken(isRequest: call is not null);
        _queue.Enqueue(new Entry(_server, body, credit, header.Extent, call, header.RequestId, trace));
    }

    private Task HandleAsync(in Entry entry) => entry.Call is { } call
        ? call.AnswerAsync(entry.Server, entry.RequestId, entry.Payload, entry.Trace)
        : entry.Server.HandleAsync(new WireMessage(this, entry.Payload));

    private Entry? TakeNext()
    {
        if (!CanStartNext)
        {
            return null;
        }

        Entry entry = _queue.Dequeue();
        if (_queue.Count == 0 && _queue.EnsureCapacity(0) > LargestIdleCapacity)
        {
            _queue.TrimExcess();
        }

        if (entry.Extent <= LargestUncharged)
        {
            entry.Credit.OnRead(entry.Extent);
        }

        if (entry.Call is null)
        {
            _isHandlingMessage = true;
        }
        else
        {
            // Its handler may block, so another run stands ready for what follows.
            _runningRequests++;
            RunSoon();
        }

        return entry;
    }

    // An await would leave a simulation's thread.
    private void FinishAfter(Task handled, Entry entry) => handled.ContinueWith(
        _ =>
        {
            lock (_gate)
            {
                Finish(entry);
                RunSoon();
            }
        },
        CancellationToken.None,
        TaskContinuationOptions.ExecuteSynchronously,
        TaskScheduler.Default);

    private void Finish(in Entry entry)
    {
        if (entry.Extent > LargestUncharged)
        {
            entry.Credit.OnRead(entry.Extent);
        }

        if (entry.Call is null)
        {
            _isHandlingMessage = false;
        }
        else
        {
            _runningRequests--;
            requests.Remove(entry.RequestId, entry.Call);
        }

        entry.Server.OnFinished(isRequest: entry.Call is not null);
    }

    private void RunSoon()
    {
        if (!_isRunDue && CanStartNext)
        {
            _isRunDue = true;
            table.Context.Platform.Offload(this);
        }
    }

    private readonly record struct Entry(
        Server Server, byte[] Payload, Credit Credit, int Extent, ServiceCall? Call, long RequestId, byte[]? Trace);
}
