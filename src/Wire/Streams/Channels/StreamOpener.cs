using System.Runtime.InteropServices;
using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Streams.Channels;

/// <summary>
/// Where application threads open streams to one peer. A call returns at once while the association has a slot and the
/// name's backlog has room, and the loop takes the stream up afterwards. Otherwise it waits.
/// </summary>
internal sealed class StreamOpener(NodeContext context, IOutboxOwner owner, LoopTask task)
{
    private readonly Lock _gate = new();

    // Given to the application, and not yet to an association. Nothing of them has left, so any association will do.
    private readonly Queue<StreamState> _opened = new();

    // For each name, the streams that the peer is not known to have accepted, and the calls that wait.
    private readonly Dictionary<string, int> _unaccepted = [];
    private readonly Dictionary<string, WaiterList<StreamState>> _waiters = [];
    private volatile bool _hasWaiting;
    private bool _mayAdmit;
    private long _freeSlots;
    private long _calls;

    public StreamMailbox Mailbox { get; } = new(context, owner, task);

    /// <summary>A call or a stream waits for the association.</summary>
    public bool HasWaiting => _hasWaiting;

    public ValueTask<StreamState> OpenAsync(string name, CancellationToken cancellationToken)
    {
        if (cancellationToken.IsCancellationRequested)
        {
            return ValueTask.FromCanceled<StreamState>(cancellationToken);
        }

        ValueTask<StreamState> opened;
        lock (_gate)
        {
            context.ThrowIfStopping();
            if (!_waiters.TryGetValue(name, out WaiterList<StreamState>? waiters) && HasRoom(name))
            {
                opened = new(Open(name));
            }
            else
            {
                _waiters[name] = waiters ??= new WaiterList<StreamState>(context.Platform, _gate);
                opened = new(waiters.Add(new Call(this, name), cancellationToken));
            }

            UpdateHasWaiting();
        }

        task.Post();
        return opened;
    }

    /// <summary>The next stream for the association to start, if it has a slot for one.</summary>
    public StreamState? TakeOpened(long freeSlots)
    {
        if (!_hasWaiting && freeSlots == _freeSlots)
        {
            return null;
        }

        lock (_gate)
        {
            if (context.IsStopping)
            {
                FailWaiters(Errors.Stopped());
            }

            _mayAdmit |= freeSlots > _freeSlots;
            _freeSlots = freeSlots;
            if (_mayAdmit)
            {
                _mayAdmit = false;
                AdmitWaiters();
            }

            StreamState? stream = _freeSlots > 0 && _opened.Count > 0 ? _opened.Dequeue() : null;
            _freeSlots -= stream is null ? 0 : 1;
            UpdateHasWaiting();
            return stream;
        }
    }

    public void OnLeftBacklog(string name)
    {
        lock (_gate)
        {
            _mayAdmit = true;
            if (--_unaccepted[name] == 0)
            {
                _unaccepted.Remove(name);
            }
        }
    }

    public void OnAssociationEnded()
    {
        lock (_gate)
        {
            _freeSlots = 0;
            _unaccepted.Clear();
            foreach (StreamState stream in _opened)
            {
                CountUnaccepted(stream.Name);
            }
        }
    }

    /// <summary>For the loop alone, while no association has streams.</summary>
    public void FailAll(WireException error)
    {
        lock (_gate)
        {
            while (_opened.TryDequeue(out StreamState? stream))
            {
                stream.Output.Fail(new StreamFailure(error));
                stream.Input.Fail(new StreamFailure(error), discards: true);
            }

            FailWaiters(error);
            _unaccepted.Clear();
            UpdateHasWaiting();
        }
    }

    private void FailWaiters(WireException error)
    {
        foreach (WaiterList<StreamState> waiters in _waiters.Values)
        {
            waiters.FailAll(error);
        }

        _waiters.Clear();
    }

    private bool HasRoom(string name) =>
        _opened.Count < _freeSlots && _unaccepted.GetValueOrDefault(name) < ChannelLimits.Backlog;

    private void CountUnaccepted(string name) => CollectionsMarshal.GetValueRefOrAddDefault(_unaccepted, name, out _)++;

    private void UpdateHasWaiting() => _hasWaiting = _opened.Count + _waiters.Count > 0;

    private StreamState Open(string name)
    {
        var stream = new StreamState(Mailbox, name);
        _opened.Enqueue(stream);
        CountUnaccepted(name);
        return stream;
    }

    /// <summary>The oldest call goes first, among the names whose backlog has room.</summary>
    private void AdmitWaiters()
    {
        while (true)
        {
            Call? oldest = null;
            foreach ((string name, WaiterList<StreamState> waiters) in _waiters)
            {
                var first = (Call)waiters.First!;
                oldest = HasRoom(name) && !(oldest?.Order < first.Order) ? first : oldest;
            }

            if (oldest is null)
            {
                return;
            }

            _waiters[oldest.Name].Succeed(oldest, Open(oldest.Name));
            ForgetIfEmpty(oldest.Name);
        }
    }

    private void ForgetIfEmpty(string name)
    {
        if (_waiters[name].IsEmpty)
        {
            _waiters.Remove(name);
        }
    }

    private sealed class Call(StreamOpener opener, string name) : Waiter<StreamState>
    {
        public string Name => name;

        public long Order { get; } = opener._calls++;

        public override void OnCancelled()
        {
            opener.ForgetIfEmpty(name);
            opener.UpdateHasWaiting();
            opener.Mailbox.Task.Post();
        }
    }
}
