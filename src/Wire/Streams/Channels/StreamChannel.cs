using Wire.Diagnostics;
using Wire.Protocol;

namespace Wire.Streams.Channels;

/// <summary>
/// The loop's side of a stream. It tells the peer what the application has done, and the application what the peer has.
/// It runs only when one of the two has done something.
/// </summary>
internal sealed class StreamChannel : Channel
{
    private const ChannelFlags Aborted = ChannelFlags.Reset | ChannelFlags.Stopped;

    private readonly StreamChannels _owner;
    private readonly StreamState _state;
    private StreamReceiver _receiver;
    private IBacklogEntry? _entry;
    private ChannelFlags _flags;
    private ChannelFlags _peerFlags;
    private Stage _stage;
    private bool _countsAsOffered;

    public StreamChannel(ChannelTable table, StreamChannels owner, long id, StreamState state)
        : base(table, id, state.Name)
    {
        (_owner, _state) = (owner, state);
        Sender = new StreamSender(id, state.Output);
        _receiver = new StreamReceiver(state.Input, owner.Share);
        state.Channel = this;
        if (IsOwn)
        {
            // The peer may be the one to speak first.
            _stage = Stage.InBacklog;
            SendUpdateNow();
        }
    }

    /// <summary>How far the accepting side has come. The opener knows only InBacklog and Accepted.</summary>
    private enum Stage : byte
    {
        Arrived,
        Deferred,
        InBacklog,
        Accepted,

        /// <summary>It was refused or withdrawn, so no application will dispose it.</summary>
        Dropped,

        /// <summary>Its slot has been given back.</summary>
        Released,
    }

    public override StreamSender Sender { get; }

    protected override bool IsFinished =>
        (Sender.IsAbandoned || PeerHas(ChannelFlags.Complete))
        && _receiver.IsFinished
        && (_stage >= Stage.Accepted || (IsOwn && Has(Aborted)));

    private bool IsOwn => ChannelId.IsOwn(Id);

    /// <summary>A stream in the backlog may yet be refused, so its writer must not count it as delivered.</summary>
    private ChannelFlags ToldFlags => IsOwn || Has(ChannelFlags.Accepted) ? _flags : _flags & ~ChannelFlags.Complete;

    /// <summary>Takes up what the application has done, and wakes it for what has arrived.</summary>
    public void Run()
    {
        if (!IsOwn)
        {
            RunAcceptance();
        }

        if (!Table.IsClosed && !IsForgotten)
        {
            RunOutput();
        }

        RunInput();
        ForgetIfFinished();
        ReleaseIfDone();
    }

    /// <summary>Gives the stream to its listener, or refuses it.</summary>
    public void Offer()
    {
        (_stage, _countsAsOffered) = (Stage.InBacklog, true);
        _state.Mailbox.Offered++;
        _entry = Table.Host.Offer(_state);
        RunAcceptance();
        ReleaseIfDone();
    }

    public override void Close(WireException error)
    {
        StopSending(new StreamFailure(error));
        if (!_receiver.IsFinished || _stage < Stage.InBacklog)
        {
            // What has arrived can still be read, unless nobody has the stream yet.
            _receiver.Finish();
            _state.Input.Fail(new StreamFailure(error), discards: false);
            Withdraw();
        }

        Run();
    }

    protected override ChannelUpdate Describe() => Has(ChannelFlags.Refused)
        ? new(ChannelFlags.Refused, Received: 0, Limit: 0, Revocations: 0)
        : new(ToldFlags, _receiver.Received, _receiver.Limit, Revocations)
        {
            FinalSize = Sender.FinalSize,
            ResetCode = _state.Output.AbortCode,
            StopCode = _state.Input.AbortCode,
        };

    protected override void Receive(long offset, ReadOnlySpan<byte> bytes, Carrier carrier)
    {
        _receiver.CheckEnd(offset + bytes.Length);
        if (!_receiver.IsFinished)
        {
            if (!_receiver.Receive(offset, Below(_receiver.Limit, offset, bytes), Table.RoundTrip, Table.Now))
            {
                OnRevoked();
            }

            SendUpdateSoon(carrier);
            NoteCompletion(carrier);
            _state.SignalFromLoop();
        }
    }

    protected override void Apply(in ChannelUpdate update, Carrier carrier)
    {
        ChannelFlags added = update.Flags & ~_peerFlags;
        if ((added & ChannelFlags.Complete) != 0)
        {
            // Before the flag counts, or a false one would keep the writes from being cut.
            Sender.CheckComplete();
        }

        _peerFlags |= update.Flags;
        if (!Sender.IsAbandoned)
        {
            _state.Output.OnProgress(Sender.Delivered, Sender.Sent, Sender.Limit, PeerHas(ChannelFlags.Complete));
        }

        if (added == ChannelFlags.None)
        {
            return;
        }

        if ((added & ChannelFlags.Ended) != 0)
        {
            _receiver.OnEnd(update.FinalSize);
            NoteCompletion(carrier);
        }

        if ((added & ChannelFlags.Reset) != 0)
        {
            StopReceiving(StreamFailure.ByPeer(update.ResetCode));
        }

        if ((added & ChannelFlags.Stopped) != 0 && StopSending(StreamFailure.ByPeer(update.StopCode)))
        {
            // Its confirmation keeps the channel for as long as its last chunks are on their way.
            SendUpdateSoon(carrier);
        }

        if (IsOwn)
        {
            ApplyAcceptance();
        }
        else if (PeerHas(Aborted))
        {
            Withdraw();
        }

        _state.SignalFromLoop();
    }

    protected override void OnForgotten()
    {
        _owner.OnForgotten();
        if (IsOwn)
        {
            LeaveBacklog(Stage.Accepted);
        }

        ReleaseIfDone();
    }

    private bool Has(ChannelFlags all) => (_flags & all) == all;

    private bool PeerHas(ChannelFlags all) => (_peerFlags & all) == all;

    private void Tell(ChannelFlags flag)
    {
        _flags |= flag;
        SendUpdateNow();
    }

    private void RunAcceptance()
    {
        if (_stage == Stage.Arrived)
        {
            (_stage, _entry) = (Stage.Deferred, _owner.Defer(this));
            if (_entry is null)
            {
                Offer();
            }
        }
        else if (_stage == Stage.InBacklog && (_entry is null || _state.IsRefused))
        {
            Drop();
            Tell(ChannelFlags.Refused);
        }
        else if (_stage == Stage.InBacklog && _state.IsAccepted)
        {
            LeaveBacklog(Stage.Accepted);
            _flags |= ChannelFlags.Accepted;
            SendUpdateSoon(Carrier.Udp);
        }
    }

    private void ApplyAcceptance()
    {
        if (PeerHas(ChannelFlags.Refused))
        {
            var failure = new StreamFailure(Errors.NoService(Table.Outbox.Address, Name));
            StopSending(failure);
            StopReceiving(failure);
        }

        if (PeerHas(ChannelFlags.Refused) || PeerHas(ChannelFlags.Accepted))
        {
            LeaveBacklog(Stage.Accepted);
        }
    }

    private void RunOutput()
    {
        if (Sender.IsAbandoned || PeerHas(ChannelFlags.Complete))
        {
            return;
        }

        switch (Sender.Refresh(Table.Context.Settings.MaxUdpMessageSize))
        {
            case OutputState.Aborted:
                StopSending(StreamFailure.Local(code: 0));
                Tell(ChannelFlags.Reset);
                break;
            case OutputState.Completed when !Has(ChannelFlags.Ended):
                Tell(ChannelFlags.Ended);
                break;
        }

        Table.Rotation.Place(this);
    }

    private void RunInput()
    {
        if (_state.Input.IsAborted && !_receiver.IsFinished)
        {
            _receiver.Finish();
            Tell(ChannelFlags.Stopped);
        }

        if (_receiver.Update(Table.RoundTrip, Table.Now))
        {
            SendUpdateNow();
        }
    }

    private void NoteCompletion(Carrier carrier)
    {
        if (_receiver.TryComplete())
        {
            _flags |= ChannelFlags.Complete;
            SendUpdateSoon(carrier);
        }
    }

    /// <summary>Returns whether bytes were on their way.</summary>
    private bool StopSending(StreamFailure failure)
    {
        bool hadOutstanding = Sender.HasOutstanding;
        if (!Sender.IsAbandoned && !PeerHas(ChannelFlags.Complete))
        {
            Table.OnDropped(Sender);
            Sender.Abandon();
            _state.Output.Fail(failure);
            Table.Rotation.Place(this);
        }

        return hadOutstanding;
    }

    private void StopReceiving(StreamFailure failure)
    {
        if (!_receiver.IsFinished)
        {
            _receiver.Finish();
            _state.Input.Fail(failure, discards: true);
        }
    }

    /// <summary>Takes the stream out of the backlog, unless the application has it already.</summary>
    private void Withdraw()
    {
        if (IsOwn)
        {
            return;
        }

        if (_stage == Stage.Arrived || (_stage < Stage.Accepted && _entry!.TryWithdraw()))
        {
            Drop();
        }
        else
        {
            // The opener will count its place in the backlog as free, so this cannot wait for the signal.
            RunAcceptance();
        }
    }

    private void Drop()
    {
        var failure = StreamFailure.Local(code: 0);
        LeaveBacklog(Stage.Dropped);
        StopSending(failure);
        _receiver.Finish();
        _state.Input.Fail(failure, discards: true);

        // The next run gives its memory back.
        _state.SignalFromLoop();
    }

    private void LeaveBacklog(Stage next)
    {
        if (_stage >= Stage.Accepted)
        {
            return;
        }

        (_stage, _entry) = (next, null);
        if (IsOwn)
        {
            Table.Outbox.Streams!.OnLeftBacklog(Name);
        }
        else
        {
            _owner.OnLeftBacklog(Name);
        }
    }

    /// <summary>The slot is held until disposal, or a peer could have any number of handlers running.</summary>
    private void ReleaseIfDone()
    {
        bool isDone = _stage == Stage.Dropped || (_stage == Stage.Accepted && _state.IsDisposed);
        if (isDone && _countsAsOffered)
        {
            _countsAsOffered = false;
            _state.Mailbox.Offered--;
        }

        if (isDone && IsForgotten && !IsOwn)
        {
            _stage = Stage.Released;
            _owner.OnReleased();
        }
    }
}
