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
    ICongestionController congestion,
    long roundTripGuess,
    int maxDatagramSize,
    int minDatagramSize = PathMtu.Floor)
{
    private const int ReorderingThreshold = 3;
    private const int ProbesBeforeCollapse = 3;
    private const long ForgetAfter = 10 * Time.Second;
    private const long ShrinkAfter = Time.Second;

    private readonly SentPackets _sent = new();
    private SkippedNumbers _skipped = new();
    private long _inFlight;
    private long _nextNumber;
    private long _largestAcknowledged = -1;
    private long _lastSentAt;
    private long _lossAt = Time.Never;
    private long _windowFilledBy = -1;
    private int _probes;

    public RoundTrip RoundTrip { get; } = new(roundTripGuess);

    /// <summary>The bytes that may be in flight.</summary>
    public long Window => congestion.Window;

    public PathMtu Mtu { get; } = new(maxDatagramSize, minDatagramSize);

    /// <summary>Since when packets have been in flight with no acknowledgement, or <see cref="Time.Never"/>.</summary>
    public long UnansweredSince { get; private set; } = Time.Never;

    public bool HasInFlight => _sent.Count > 0;

    /// <summary>When the next data packet may leave. <see cref="Time.Never"/> means after an ack.</summary>
    public long SendAt =>
        _inFlight < Window && _sent.Count < SentPackets.MaxCount / 2 ? congestion.NextSendAt : Time.Never;

    /// <summary>Only then does an acknowledgement make it grow.</summary>
    private bool IsUsingWindow => 2 * _inFlight >= Window;

    /// <summary>The peer has so little in flight that it cannot be what fills the socket's buffer.</summary>
    public bool IsLight => _inFlight < 2 * PathMtu.Initial;

    /// <summary>Whether to leave this number unused, and give the next packet of data the one after it.</summary>
    public bool ShouldSkip(long number, IPlatform platform) => IsUsingWindow && _skipped.ShouldSkip(number, platform);

    public void OnSent(in SentPacket packet)
    {
        if (_sent.Count == SentPackets.MaxCount)
        {
            Lose(ref _sent[0], packet.SentAt);
            _sent.DropSettled();
        }

        _sent.Add(packet);
        _inFlight += packet.Size;
        (_nextNumber, _lastSentAt) = (packet.Number + 1, packet.SentAt);
        UnansweredSince = Math.Min(UnansweredSince, packet.SentAt);
        congestion.OnSent(packet.Size, Mtu.Size, RoundTrip.Smoothed, packet.SentAt);
        _windowFilledBy = IsUsingWindow ? packet.Number : _windowFilledBy;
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
        _skipped.OnAcknowledged(first, largest);
        Settle(first, largest, ref acknowledged);
        for (int ranges = 1; ranges < AckTracker.MaxRanges && first > 0 && !frame.Rest.IsEmpty; ranges++)
        {
            long last = first - frame.ReadNumber();
            first = last - frame.ReadNumber();
            _skipped.OnAcknowledged(first, last);
            Settle(first, last, ref acknowledged);
        }

        bool wasOut = _probes >= ProbesBeforeCollapse;
        bool windowWasFull = _windowFilledBy > _largestAcknowledged;
        _largestAcknowledged = Math.Max(_largestAcknowledged, largest);
        if (acknowledged.Bytes > 0)
        {
            (_probes, UnansweredSince) = (0, now);

            // The delay describes the largest packet. If that was a bare ack, or the first acknowledgement was lost,
            // the sample can only be too long: after an outage, by the whole of it. It is capped and not dropped,
            // or a path that has slowed down would be probed too early for ever.
            bool isPrompt = acknowledged.Newest == largest && ackDelay <= RoundTrip.ProbeTimeout;
            long sample = now - acknowledged.SentAt;
            RoundTrip.Add(isPrompt ? sample : Math.Min(sample, 2 * RoundTrip.ProbeTimeout), isPrompt ? ackDelay : 0);
            listener.OnRoundTrip(acknowledged.SentAt, sample);
        }

        if (DetectLoss(now) && wasOut)
        {
            congestion.OnPersistentCongestion(Mtu.Size);
        }
        else if (windowWasFull && acknowledged.Bytes > 0)
        {
            congestion.OnAcknowledged(acknowledged.Bytes, acknowledged.Newest, Mtu.Size, RoundTrip.Smoothed, now);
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
            return false;
        }

        if (_lossAt < Time.Never)
        {
            DetectLoss(now);
            return false;
        }

        _probes = Math.Min(_probes + 1, 100);
        listener.OnMissing(_sent[0]);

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

    private void Settle(long first, long last, ref NewlyAcknowledged acknowledged)
    {
        for (int index = _sent.IndexAtOrBelow(last); index >= 0 && _sent[index].Number >= first; index--)
        {
            ref SentPacket packet = ref _sent[index];
            if (packet.Size > 0)
            {
                if (acknowledged.Bytes == 0)
                {
                    (acknowledged.Newest, acknowledged.SentAt) = (packet.Number, packet.SentAt);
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
            long lostAt = packet.SentAt + RoundTrip.LossDelay;
            if (lostAt > now && _largestAcknowledged - packet.Number < ReorderingThreshold)
            {
                _lossAt = lostAt;
                break;
            }

            // A probe that was too large says nothing about congestion.
            if (!packet.IsMtuProbe)
            {
                largestLost = Math.Max(largestLost, packet.Size);
                congestion.OnLost(packet.Number, _nextNumber, Mtu.Size, now);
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
        public long Newest;
        public long SentAt;
    }
}
