using Wire.Datagrams.Congestion;
using Wire.Platform;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Datagrams;

internal interface ITransmissionListener
{
    /// <summary>What this packet said should be said again.</summary>
    void OnMissing(in SentPacket packet);

    void OnLost();

    void OnRoundTrip(long sentAt, long roundTrip);
}

/// <summary>
/// Loss detection and congestion control for one path to one peer, after RFC 9002. It is told the time, and sends
/// nothing itself.
/// </summary>
internal sealed class TransmissionManager(
    ITransmissionListener listener,
    IPlatform platform,
    RoundTrip roundTrip,
    int maxDatagramSize,
    int wrapping = 0)
{
    private const int ProbesBeforeCollapse = 3;
    private const long ForgetAfter = 10 * Time.Second;
    private const long ShrinkAfter = Time.Second;

    /// <summary>In least round trips. A socket's window builds about this much.</summary>
    private const double LittleQueue = 1.35;

    private readonly SentPackets _sent = new();
    private Reordering? _reordering;

    // Null while so little has been in flight at once that there was nothing to control, as for most quiet peers.
    private ICongestionController? _congestion;
    private SkippedNumbers _skipped = new();
    private long _inFlight;
    private long _largestAcknowledged = -1;
    private long _lastSentAt;
    private long _lossAt = Time.Never;
    private int _probes;

    public RoundTrip RoundTrip => roundTrip;

    /// <summary>The bytes that may be in flight.</summary>
    public long Window => _congestion?.Window ?? ICongestionController.InitialWindow;

    public PathMtu Mtu { get; } = new(maxDatagramSize, wrapping);

    /// <summary>Since when packets have been in flight with no acknowledgement, or <see cref="Time.Never"/>.</summary>
    public long UnansweredSince { get; private set; } = Time.Never;

    public bool HasInFlight => _sent.Count > 0;

    /// <summary>In bytes.</summary>
    public long InFlight => _inFlight;

    /// <summary>Of all packets so far, on this path and the association's earlier ones.</summary>
    public long AckedBytes { get; set; }

    /// <summary>
    /// When a packet was last lost though the round trip showed little queue. Then the path is lossy, its queue is
    /// short, or other flows had filled it before this one came.
    /// </summary>
    public long EarlyLossAt { get; private set; } = Time.LongAgo;

    /// <inheritdoc cref="ICongestionController.HasStartedUp"/>
    public bool HasStartedUp => _congestion is { HasStartedUp: true };

    /// <summary>When the next data packet may leave. <see cref="Time.Never"/> means after an ack.</summary>
    public long SendAt =>
        _inFlight < Window && _sent.Count < SentPackets.MaxCount / 2 ? _congestion?.NextSendAt ?? 0 : Time.Never;

    /// <summary>So much is in flight that early acks could raise the rate.</summary>
    private bool IsUsingWindow => 4 * _inFlight >= Window;

    /// <summary>The peer has so little in flight that it cannot be what fills the socket's buffer.</summary>
    public bool IsLight => _inFlight < 2 * PathMtu.Initial;

    /// <summary>Whether to leave this number unused, and give the next packet of data the one after it.</summary>
    public bool ShouldSkip(long number) => IsUsingWindow && _skipped.ShouldSkip(number, platform);

    public void OnSent(in SentPacket packet)
    {
        if (_sent.Count == SentPackets.MaxCount)
        {
            Lose(ref _sent[0], packet.SentAt);
            _sent.DropSettled();
        }

        if (_congestion is null && !IsLight)
        {
            _congestion = ICongestionController.Create(platform, RoundTrip);
        }

        DeliveryMark mark = _congestion?.OnSent(packet.Size, _inFlight, Mtu.Size, packet.SentAt)
            ?? new DeliveryMark(0, packet.SentAt, packet.SentAt, IsAppLimited: true);
        _sent.Add(packet with { Mark = mark });
        _inFlight += packet.Size;
        _lastSentAt = packet.SentAt;
        UnansweredSince = Math.Min(UnansweredSince, packet.SentAt);
    }

    /// <summary>The sender has no data that may go, so a low delivery rate is not the path's doing.</summary>
    public void OnNothingToSend()
    {
        if (_inFlight < Window)
        {
            _congestion?.OnAppLimited(_inFlight);
        }
    }

    /// <param name="frame">An ack frame's body.</param>
    /// <param name="numbersUsed">How many packet numbers the association has used.</param>
    /// <param name="now">The time.</param>
    public void OnAck(ref FrameReader frame, long numbersUsed, long now)
    {
        long largest = frame.ReadNumber();
        long ackDelay = frame.ReadNumber();
        if (largest >= numbersUsed)
        {
            throw new PeerViolationException("it acknowledged a packet that was never sent");
        }

        var acknowledged = new NewlyAcknowledged();
        long first = largest - frame.ReadNumber();
        Settle(first, largest, ref acknowledged, now);
        for (int ranges = 1; ranges < AckTracker.MaxRanges && first > 0 && !frame.Rest.IsEmpty; ranges++)
        {
            long last = first - frame.ReadNumber();
            first = last - frame.ReadNumber();
            Settle(first, last, ref acknowledged, now);
        }

        bool wasOut = _probes >= ProbesBeforeCollapse;
        _largestAcknowledged = Math.Max(_largestAcknowledged, largest);
        if (acknowledged.Bytes > 0)
        {
            (_probes, UnansweredSince) = (0, now);
            AckedBytes += acknowledged.Bytes;

            // The delay describes the largest packet. If that was a bare ack, or the first acknowledgement was lost,
            // the sample can only be too long: after an outage, by the whole of it. It is capped and not dropped,
            // or a path that has slowed down would be probed too early for ever.
            SentPacket newest = acknowledged.Newest;
            bool isPrompt = newest.Number == largest && ackDelay <= RoundTrip.ProbeTimeout;
            long sample = now - newest.SentAt;
            long capped = isPrompt ? sample : Math.Min(sample, 2 * RoundTrip.ProbeTimeout);
            RoundTrip.Add(capped, isPrompt ? ackDelay : 0, now);
            listener.OnRoundTrip(newest.SentAt, sample);
            _congestion?.OnAck(new Acknowledgement(acknowledged.Bytes, newest, sample, _inFlight), now);
        }

        if (DetectLoss(now) && wasOut)
        {
            _congestion?.OnPersistentCongestion();
        }
    }

    /// <param name="longestProbeInterval">Where backing off ends.</param>
    public long Deadline(long longestProbeInterval)
    {
        if (!HasInFlight)
        {
            return _sent.CanShrink ? _lastSentAt + ShrinkAfter : Time.Never;
        }

        if (_lossAt < Time.Never)
        {
            return _lossAt;
        }

        long timeout = RoundTrip.ProbeTimeout;
        long backedOff = Math.Min(timeout << Math.Min(_probes, 16), longestProbeInterval);
        return _lastSentAt + Math.Max(timeout, backedOff);
    }

    /// <summary>Returns true if the tail must be probed now, whatever the window says.</summary>
    public bool OnDeadline(long now)
    {
        if (!HasInFlight)
        {
            _sent.Shrink();
            _reordering?.ForgetLosses();
            return false;
        }

        if (_lossAt < Time.Never)
        {
            DetectLoss(now);
            return false;
        }

        _probes = Math.Min(_probes + 1, 100);

        // An MTU probe has nothing to send again.
        listener.OnMissing(_sent[_sent[0].IsMtuProbe && _sent.Count > 1 && _sent[1].Size > 0 ? 1 : 0]);

        // A blocked path is probed for as long as the association lives, and must not pile the probes up.
        while (_sent.Count > 1 && now - _sent[0].SentAt > ForgetAfter)
        {
            Lose(ref _sent[0], now);
            _sent.DropSettled();
        }

        return true;
    }

    /// <summary>The path is being left: whatever is in flight on it goes again on the next.</summary>
    public void Abandon()
    {
        for (int index = 0; index < _sent.Count; index++)
        {
            if (_sent[index].Size > 0)
            {
                listener.OnMissing(_sent[index]);
            }
        }
    }

    private void Settle(long first, long last, ref NewlyAcknowledged acknowledged, long now)
    {
        _skipped.OnAcknowledged(first, last);
        while (_reordering is not null && _reordering.TryTakeFalseLoss(first, last, out Reordering.Loss loss))
        {
            _reordering.OnLate(loss.SentAt, RoundTrip, now);
            _congestion?.OnFalseLoss(loss.SentAt, loss.Size);
        }

        for (int index = _sent.IndexAtOrBelow(last); index >= 0 && _sent[index].Number >= first; index--)
        {
            ref SentPacket packet = ref _sent[index];
            if (packet.Size > 0)
            {
                if (acknowledged.Bytes == 0)
                {
                    acknowledged.Newest = packet;
                }

                if (packet.Number < _largestAcknowledged)
                {
                    (_reordering ??= new()).OnLate(packet.SentAt, RoundTrip, now);
                }

                Mtu.OnAcknowledged(packet);
                acknowledged.Bytes += packet.Size;
                _inFlight -= packet.Size;
                packet.Size = 0;
            }
        }
    }

    private bool DetectLoss(long now)
    {
        int largestLost = 0;
        _lossAt = Time.Never;
        for (_sent.DropSettled(); _sent.Count > 0 && _sent[0].Number < _largestAcknowledged; _sent.DropSettled())
        {
            ref SentPacket packet = ref _sent[0];
            long lostAt = (_reordering ??= new()).LostAt(packet, _largestAcknowledged, RoundTrip, now);
            if (lostAt > now)
            {
                _lossAt = lostAt;
                break;
            }

            // A probe that was too large says nothing about congestion.
            if (!packet.IsMtuProbe)
            {
                largestLost = Math.Max(largestLost, packet.Size);
                _congestion?.OnLost(packet, now);
                _reordering.OnLost(packet);
                EarlyLossAt = RoundTrip.Latest < LittleQueue * RoundTrip.Least ? now : EarlyLossAt;
            }

            Lose(ref packet, now);
        }

        Mtu.OnLoss(largestLost);
        UnansweredSince = HasInFlight ? UnansweredSince : Time.Never;
        return largestLost > 0;
    }

    private void Lose(ref SentPacket packet, long now)
    {
        if (packet.IsMtuProbe)
        {
            Mtu.OnProbeLost(now);
        }
        else
        {
            listener.OnLost();
            listener.OnMissing(packet);
        }

        _inFlight -= packet.Size;
        packet.Size = 0;
    }

    private struct NewlyAcknowledged
    {
        public long Bytes;
        public SentPacket Newest;
    }
}
