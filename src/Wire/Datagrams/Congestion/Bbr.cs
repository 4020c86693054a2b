using Wire.Platform;
using Wire.Primitives;

namespace Wire.Datagrams.Congestion;

/// <summary>
/// Paces at the bandwidth that the path has shown, and keeps about one round trip's worth in flight, so that neither
/// random loss nor a deep queue misleads it. The model and the states are BBR's (draft-ietf-ccwg-bbr). It probes in the
/// short fixed cycle of BBR's first version, and answers congestion with a <see cref="LossLimit"/>.
/// </summary>
internal sealed class Bbr : ICongestionController
{
    /// <summary>Twice TCP's, which saves a round trip. Only its first half leaves in one burst.</summary>
    public const int InitialWindow = 20 * PathMtu.Initial;

    private const int LargestBurstAfterPause = 10 * PathMtu.Initial;
    private const int MinPackets = 4;
    private const long MaxWindow = 32 * 1024 * 1024;

    /// <summary>The least pacing gain that doubles the rate in each round: 4 ln 2.</summary>
    private const double StartupGain = 2.77;
    private const double DrainGain = 0.5;
    private const double WindowGain = 2;

    /// <summary>Once a start-up sees a queue it grows more slowly, and so builds half a round trip's worth.</summary>
    private const double LateStartupWindowGain = 1.5;
    private const double GrowthThatCounts = 1.25;
    private const int RoundsWithoutGrowth = 3;
    private const int PhasesPerCycle = 8;
    private const int UpPhase = 0;
    private const int DownPhase = 1;
    private const double GrowthWorthRepeating = 1.15;

    /// <summary>In round trips. A queue that outlasts this is another flow's.</summary>
    private const int LongestDrain = 3;
    private const long ProbeRoundTripTime = 200 * Time.Millisecond;

    /// <summary>
    /// A flow that joins a full queue takes it for part of the path, and its losses for random ones. So one probe of
    /// the round trip follows soon after the start-up, unless the path is too short to hide a queue, or seems free.
    /// </summary>
    private const long FirstProbeAfter = 3 * Time.Second / 2;
    private const long ShortPath = 2 * Time.Millisecond;

    /// <summary>
    /// Probing takes several rounds to double the rate. So where the rate has fallen by this factor, and the path has
    /// been calm for some rounds, a new start-up looks for what was there.
    /// </summary>
    private const double Collapse = 8;
    private const int CalmRoundsBeforeRestart = 8;

    private readonly IPlatform _platform;
    private readonly PathModel _model;
    private readonly LossLimit _lossLimit;

    /// <summary>Timers are no finer than this, so this much time's worth may leave at once.</summary>
    private readonly long _burstTime;
    private State _state;
    private long _window = InitialWindow;
    private int _mtu = PathMtu.Initial;
    private double _pacingRate;
    private double _pacedUntil = Time.LongAgo;
    private bool _hasFilledPath;
    private double _bandwidthToBeat;
    private double _formerBandwidth;
    private double _bandwidthBeforeUp = double.PositiveInfinity;
    private int _flatRounds;
    private int _phase;
    private long _phaseStartedAt;
    private long _probeRoundTripEndsAt;
    private long _firstProbeAt = Time.Never;
    private bool _hasLost;

    public Bbr(IPlatform platform, RoundTrip roundTrip)
    {
        _platform = platform;
        _model = new PathModel(roundTrip);
        _lossLimit = new LossLimit(_model);
        _burstTime = Math.Max(2 * Time.Millisecond, platform.TimerTick + Time.Millisecond);
        _pacingRate = StartupGain * InitialWindow / _model.MinRoundTrip;
    }

    private enum State
    {
        /// <summary>Doubles the rate in each round, until the bandwidth stops growing.</summary>
        Startup,

        /// <summary>Empties the queue that the start-up built.</summary>
        Drain,

        /// <summary>In each cycle one phase tries for more, the next gives it back, and the rest cruise.</summary>
        ProbeBandwidth,

        /// <summary>Halves what is in flight for a moment, to see the round trip with no queue.</summary>
        ProbeRoundTrip,
    }

    public long Window
    {
        get
        {
            long most = _state == State.ProbeRoundTrip ? _model.BandwidthDelayProduct / 2 : MaxWindow;
            return Math.Min(Math.Max(Math.Min(_window, most), MinPackets * _mtu), _lossLimit.Bytes);
        }
    }

    public bool HasStartedUp { get; private set; }

    public long NextSendAt => (long)_pacedUntil;

    private long Burst => (long)(_model.Bandwidth * _burstTime);

    private double PacingGain => (_state, _phase) switch
    {
        (State.Startup, _) => StartupGain,
        (State.Drain, _) => DrainGain,
        (State.ProbeBandwidth, _) when _phase == UpPhase || _lossLimit.IsContested => 1.25,
        (State.ProbeBandwidth, DownPhase) => 0.75,
        _ => 1,
    };

    public DeliveryMark OnSent(int size, long inFlight, int mtu, long now)
    {
        _mtu = mtu;
        _lossLimit.OnSent(inFlight + size);

        // After a pause, a message of a few packets leaves whole.
        double credit = Math.Max(_burstTime, LargestBurstAfterPause / _pacingRate);
        _pacedUntil = Math.Max(_pacedUntil, now - credit) + (size / _pacingRate);
        return _model.OnSent(inFlight, now);
    }

    public void OnAppLimited(long inFlight)
    {
        _model.OnAppLimited(inFlight);
        _lossLimit.OnAppLimited();
    }

    public void OnAck(in Acknowledgement ack, long now)
    {
        _lossLimit.OnAcked(ack.Bytes);
        if (_model.OnAck(ack, _window, now))
        {
            _lossLimit.OnRoundEnded(_mtu, now);
            if (_state == State.Startup && !ack.Newest.Mark.IsAppLimited && HasStoppedGrowing())
            {
                (_state, _hasFilledPath) = (State.Drain, true);
                _phaseStartedAt = now;
                _firstProbeAt = _model.MinRoundTrip > ShortPath ? now + FirstProbeAfter : Time.Never;
            }

            RestartIfMisled();
        }

        Advance(ack.InFlight, now);
        UpdatePacingRate();
        UpdateWindow(ack.Bytes);
    }

    public void OnLost(in SentPacket packet, long now)
    {
        _hasLost = true;
        _lossLimit.OnLost(packet, _mtu, now);
    }

    public void OnFalseLoss(long sentAt, int size) => _lossLimit.OnFalseLoss(sentAt, size);

    public void OnPersistentCongestion()
    {
        _model.ForgetBandwidth();
        Restart();
        _window = MinPackets * _mtu;
        _pacingRate = StartupGain * _window / _model.MinRoundTrip;
    }

    private void RestartIfMisled()
    {
        _formerBandwidth = Math.Max(_formerBandwidth, _model.Bandwidth);
        bool isCalm = _state == State.ProbeBandwidth && _lossLimit.CalmRounds >= CalmRoundsBeforeRestart;
        if (_model.HasBecomeLonger)
        {
            Restart();
        }
        else if (isCalm && _model.Bandwidth * Collapse < _formerBandwidth)
        {
            // The path may really have slowed, so each try expects less of it.
            _formerBandwidth /= 2;
            Restart();
        }
    }

    private void Restart()
    {
        _lossLimit.Reset();
        (_state, _hasFilledPath, HasStartedUp) = (State.Startup, false, false);
        (_bandwidthToBeat, _flatRounds) = (0, 0);
    }

    private bool HasStoppedGrowing()
    {
        if (_model.Bandwidth >= _bandwidthToBeat)
        {
            (_bandwidthToBeat, _flatRounds) = (_model.Bandwidth * GrowthThatCounts, 0);
            return false;
        }

        return ++_flatRounds >= RoundsWithoutGrowth || _lossLimit.IsSet;
    }

    private void Advance(long inFlight, long now)
    {
        if (now >= _firstProbeAt && !_hasLost && _model.WasQueueEmptySince(_firstProbeAt - (FirstProbeAfter / 2)))
        {
            _firstProbeAt = Time.Never;
        }

        long phaseTime = Math.Max(_model.StandingRoundTrip, _burstTime);
        long elapsed = now - _phaseStartedAt;
        bool isDrainOver = inFlight <= _model.BandwidthDelayProduct + (2 * _mtu) || elapsed > LongestDrain * phaseTime;
        switch (_state)
        {
            case State.ProbeRoundTrip:
                ProbeRoundTrip(inFlight, now);
                break;
            case not State.ProbeRoundTrip when now >= _firstProbeAt || _model.IsMinRoundTripStale(now):
                _state = State.ProbeRoundTrip;
                _probeRoundTripEndsAt = _firstProbeAt = Time.Never;
                break;
            case State.Drain when isDrainOver:
                Cruise(now);
                break;
            case State.ProbeBandwidth when _phase == DownPhase ? isDrainOver : elapsed > phaseTime:
                BeginNextPhase(now);
                break;
        }
    }

    private void BeginNextPhase(long now)
    {
        // Only a phase after the drain are the start-up's last losses known.
        HasStartedUp = true;

        // The acks of the try for more are in by the end of the first cruising phase.
        bool hasFoundMore = _phase == DownPhase + 1 && _model.Bandwidth >= GrowthWorthRepeating * _bandwidthBeforeUp;
        (_phase, _phaseStartedAt) = (hasFoundMore ? UpPhase : (_phase + 1) % PhasesPerCycle, now);
        _bandwidthBeforeUp = _phase == UpPhase ? _model.Bandwidth : _bandwidthBeforeUp;
    }

    private void ProbeRoundTrip(long inFlight, long now)
    {
        _model.OnAppLimited(inFlight);
        if (_probeRoundTripEndsAt == Time.Never && inFlight <= Window)
        {
            _probeRoundTripEndsAt = now + ProbeRoundTripTime + _model.StandingRoundTrip;
            _model.RenewMinRoundTrip();
        }
        else if (now >= _probeRoundTripEndsAt)
        {
            _state = State.Startup;
            if (_hasFilledPath)
            {
                Cruise(now);
            }
        }
    }

    /// <summary>Starts at a random phase, so that flows on one link do not probe in step.</summary>
    private void Cruise(long now)
    {
        _state = State.ProbeBandwidth;
        (_phase, _phaseStartedAt) = ((int)_platform.Between(DownPhase + 1, PhasesPerCycle - 1), now);
    }

    private void UpdatePacingRate()
    {
        // Before the path has been full, a low bandwidth only shows that little was sent.
        double rate = PacingGain * _model.Bandwidth;
        double least = _hasFilledPath ? 2 * _mtu : StartupGain * InitialWindow;
        _pacingRate = Math.Max(rate, least / Math.Max(_model.StandingRoundTrip, _model.MinRoundTrip));
    }

    private void UpdateWindow(long acked)
    {
        // In a contested queue the loss limit rules, or flows that fill the queue would take this one's share.
        long pathBytes = _lossLimit.IsContested
            ? (long)(_model.Bandwidth * _model.StandingRoundTrip)
            : _model.BandwidthDelayProduct;
        double wanted = !_hasFilledPath && _model.SeesQueue
            ? LateStartupWindowGain * pathBytes
            : (WindowGain * pathBytes) + _model.AckBunching;
        long target = Math.Min((long)wanted + Burst + (MinPackets * _mtu), MaxWindow);
        if (_hasFilledPath)
        {
            _window = Math.Min(_window + acked, target);
        }
        else if (_window < Math.Max(target, 2 * InitialWindow))
        {
            _window = Math.Min(_window + acked, MaxWindow);
        }
    }
}
