using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>
/// The end of a service's channel that takes messages, with a lane's reassembly and credit. When nothing serves the
/// name, it refuses the channel for good, between two messages.
/// </summary>
internal sealed class ServiceReceiver : Channel
{
    private readonly ServiceChannels _owner;
    private readonly ReceiveStream? _stream;

    // Null once it takes no more.
    private IServiceSink? _sink;
    private long _finalWhole;
    private Carrier _lastCarrier;

    public ServiceReceiver(
        ChannelTable table, ServiceChannels owner, long id, string name, IServiceSink? sink, BudgetShare share)
        : base(table, id, name)
    {
        (_owner, _sink) = (owner, sink);
        if (sink is null)
        {
            SendUpdateNow();
        }
        else
        {
            int limit = table.Context.Settings.MaxMessageSize;
            _stream = new ReceiveStream((int)ChannelId.First, new Credit(share), sink, table.Context.Buffers, limit);
        }
    }

    /// <summary>It has bytes, or expects some, and so must be run.</summary>
    public bool IsActive { get; set; }

    public bool IsMidMessage => _stream is { IsMidMessage: true };

    public bool HasUnread => _stream?.Credit.Read < (_sink is null ? _finalWhole : _stream?.Whole);

    protected override bool IsFinished => _sink is null;

    /// <summary>Gives the credit that is due, and returns when to do so again.</summary>
    public long Run(long now)
    {
        ReceiveStream stream = _stream!;

        // The reader is looked at first, since it may take the last message while the credit is updated.
        bool hadUnread = HasUnread;
        (long limit, long received) = (stream.Credit.Limit, stream.Received);
        if (stream.IsMidMessage)
        {
            Take(offset: 0, []);
        }

        if (_sink is null)
        {
            IsActive = !TryRelease();
            return Time.Never;
        }

        long deadline = stream.UpdateCredit(Table.RoundTrip, now);
        deadline = Math.Min(deadline, stream.CheckProgress(Table.Context.Settings, isExcused: false, now));
        if (stream.Credit.Limit > limit || stream.Received > received)
        {
            SendUpdateNow();
        }

        // A peer that waits finds out by its polls that others have left memory. The node itself sends no polls.
        if (_lastCarrier == Carrier.Local && stream.Received == stream.Credit.Limit)
        {
            deadline = Math.Min(deadline, now + Table.Context.Settings.PollInterval);
        }

        IsActive = deadline < Time.Never || hadUnread || HasUnread || stream.IsMidMessage;
        if (!IsActive)
        {
            stream.ReleaseBuffers();
        }

        return deadline;
    }

    /// <summary>Once it takes no more: gives its memory back, if all of its messages have been read.</summary>
    public bool TryRelease()
    {
        if (HasUnread)
        {
            return false;
        }

        _stream!.Credit.Release();
        return true;
    }

    public override void Close(WireException error) => Unbind();

    protected override ChannelUpdate Describe() => new(
        _sink is null ? ChannelFlags.Refused : ChannelFlags.None,
        _stream?.Received ?? 0,
        _stream?.Credit.Limit ?? 0,
        Revocations);

    protected override void Receive(long offset, ReadOnlySpan<byte> bytes, Carrier carrier)
    {
        if (_sink is not null)
        {
            _lastCarrier = carrier;
            _owner.Activate(this);
            _stream!.Credit.OnArrived(bytes.Length, Table.RoundTrip, Table.Now);
            SendUpdateSoon(carrier);
            Take(offset, Below(_stream.Credit.Limit, offset, bytes));
        }
    }

    protected override void Apply(in ChannelUpdate update, Carrier carrier)
    {
        if (_sink is not null || !update.Has(ChannelFlags.Reset))
        {
            throw new PeerViolationException("it changed a service's channel that was not refused");
        }

        // The peer has heard the refusal.
        UpdateQueue.Remove(this);
    }

    protected override void OnForgotten() => _owner.OnReceiverForgotten();

    /// <summary>Delivers what these bytes complete, and what has waited for room in the service's queue.</summary>
    private void Take(long offset, ReadOnlySpan<byte> bytes)
    {
        (ReceiveStream stream, IServiceSink sink) = (_stream!, _sink!);
        if (!sink.TryEnter())
        {
            Unbind();
            SendUpdateNow();
            return;
        }

        int before = stream.Messages;
        try
        {
            stream.DeliverWaiting();
            if (!bytes.IsEmpty && !stream.Receive(offset, bytes))
            {
                stream.Credit.Revoke();
                OnRevoked();
            }
        }
        finally
        {
            sink.Exit();
        }

        Table.Counters.OnChunkReceived(_lastCarrier, length: 0, stream.Messages - before);
    }

    private void Unbind()
    {
        if (_sink is not null)
        {
            _sink.Unbind();
            _sink = null;
            _finalWhole = _stream!.Whole;
            _stream.Abandon();
            _stream.Credit.WakeWhenRead(_finalWhole);
            _owner.OnUnbound(Name);
            _owner.Activate(this);
        }
    }
}
