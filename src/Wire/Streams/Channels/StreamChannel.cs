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

    /// <summary>How far the accepting side has come. The opener knows only the second and third.</summary>
    private enum Stage : byte
    {
        Arrived,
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

    public override void Close(WireException error)
    {
        StopSending(new StreamFailure(error));
        if (!_receiver.IsFinished)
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
        : new(_flags, _receiver.Received, _receiver.Limit, Revocations)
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
        _peerFlags |= update.Flags;
        if ((added & ChannelFlags.Complete) != 0)
        {
            Sender.OnComplete();
        }

        if (!Sender.IsAbandoned)
        {
            _state.Output.OnProgress(Sender.Delivered, Sender.Limit, PeerHas(ChannelFlags.Complete));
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
            _stage = Stage.InBacklog;
            _entry = Table.Host.Offer(_state);
        }

        if (_stage == Stage.InBacklog && (_entry is null || _state.IsRefused))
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

        if (_stage == Stage.Arrived || (_stage == Stage.InBacklog && _entry!.TryWithdraw()))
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
        if (IsForgotten && !IsOwn && (_stage == Stage.Dropped || (_stage == Stage.Accepted && _state.IsDisposed)))
        {
            _stage = Stage.Released;
            _owner.OnReleased();
        }
    }
}
