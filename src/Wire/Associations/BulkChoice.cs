using Wire.Diagnostics;
using Wire.Primitives;

namespace Wire.Associations;

/// <summary>
/// Chooses the carrier of bulk. TCP costs less processor time, so it is the default. But the kernel's TCP does badly
/// with loss, and with paths that hold more than its buffers. So each carrier is watched while it has the bulk, and
/// every choice that rests on a measurement is held for twice as long as the one before.
/// </summary>
internal sealed class BulkChoice
{
    /// <summary>Below this round trip TCP recovers from loss so soon that UDP has nothing to gain.</summary>
    public const long ShortestPath = 2 * Time.Millisecond;

    /// <summary>From this round trip on, TCP's slow start costs more than a transfer under way should pay.</summary>
    private const long LongPath = 15 * Time.Millisecond;

    /// <summary>What a kernel keeps in flight with its default buffers, less a margin.</summary>
    private const long LargestTcpWindow = 5 * 512 * 1024;

    private const double TcpInitialWindow = 14_600;
    private const double OverlapShare = 0.7;
    private const long ShortestQueue = 2 * Time.Millisecond;

    /// <summary>What UDP's congestion controller leaves in a queue when it has the path to itself.</summary>
    private const int OwnQueueBytes = 6_000;
    private const int RoundsPerSample = 3;
    private const long ShortestSample = 100 * Time.Millisecond;
    private const int LongestStartUpSamples = 6;
    private const int BadSamplesThatCount = 2;
    private const double GrowthThatCounts = 1.25;

    /// <summary>One carrier is worse than the other if it has less than this share of its rate.</summary>
    private const double Worse = 0.85;
    private const double MuchWorse = 0.6;

    /// <summary>So little loss may be what the start-up left.</summary>
    private const double StrayLoss = 0.001;

    /// <summary>So much loss may be a policer's, which may treat TCP better.</summary>
    private const double HeavyLoss = 0.04;
    private const long FirstHold = 15 * Time.Second;
    private const long LongestHold = 480 * Time.Second;

    private State _state;
    private Progress _start;
    private bool _wasBusy;
    private long _leastRoundTrip;
    private long _hold = FirstHold;
    private long _heldUntil = Time.LongAgo;
    private long _overlapEndsAt;

    // In bytes per microsecond, and 0 while unknown.
    private double _udpRate;
    private double _tcpRate;
    private double _bestRate;
    private int _badSamples;

    private enum State
    {
        Tcp,

        /// <summary>UDP has the bulk, and its congestion controller has yet to find the bandwidth.</summary>
        UdpStarting,

        /// <summary>UDP has the bulk for one sample, which decides.</summary>
        UdpOnTrial,
        UdpHeld,
    }

    public Carrier Carrier => _state == State.Tcp ? Carrier.Tcp : Carrier.Udp;

    /// <summary>UDP has won, so bulk has no use for a socket.</summary>
    public bool HasChosenUdp => _state == State.UdpHeld;

    /// <summary>UDP's last rate times the round trip, or 0 while that is unknown.</summary>
    public long PathBytes { get; private set; }

    /// <summary>
    /// The bytes that UDP may keep in flight though TCP has the bulk. TCP starts slowly, so UDP fills most of the path
    /// for its first rounds. It builds no queue, which would end TCP's slow start early.
    /// </summary>
    public long UdpOverlap { get; private set; }

    /// <summary>Bulk that began by UDP stays there until the path is measured.</summary>
    public void OnSocketOpened(bool hasBulk, RoundTrip roundTrip, in Progress now)
    {
        if (_state == State.Tcp)
        {
            Enter(hasBulk && _bestRate == 0 && roundTrip.Least >= LongPath ? State.UdpStarting : State.Tcp, now);
        }
    }

    /// <summary>Returns whether a fresh round trip by UDP is wanted, to show if TCP fills the path's queue.</summary>
    /// <param name="isBusy">TCP has bulk that it cannot take yet, or UDP has bulk at all.</param>
    /// <param name="hasUdpStartedUp">Its congestion controller has found the bandwidth.</param>
    /// <param name="roundTrip">By UDP.</param>
    /// <param name="now">The progress so far.</param>
    public bool Update(bool isBusy, bool hasUdpStartedUp, RoundTrip roundTrip, in Progress now)
    {
        bool wasBusy = _wasBusy;
        _wasBusy &= isBusy;
        _leastRoundTrip = Math.Min(_leastRoundTrip, roundTrip.Latest);
        long samples = (now.At - _start.At) / SampleTime(roundTrip);
        switch (_state)
        {
            case State.Tcp when !wasBusy || !isBusy || UdpOverlap > 0:
                (_start, _wasBusy, _badSamples, _tcpRate) = (now, isBusy, 0, 0);
                UdpOverlap = now.At < _overlapEndsAt ? UdpOverlap : 0;
                break;
            case State.Tcp when samples > 0:
                JudgeTcp(roundTrip, now);
                return _state == State.Tcp;
            case State.UdpStarting or State.UdpOnTrial when _tcpRate == 0 && roundTrip.Least < LongPath:
                // The first answers were slow, as a cold process's are, and the path is short after all.
                Enter(State.Tcp, now);
                break;
            case State.UdpStarting or State.UdpOnTrial when !isBusy:
                // The bulk has ended before UDP's rate could show, so what there is must decide.
                bool prefersUdp = _tcpRate > 0 || now.LossSince(_start) > 0;
                Hold(prefersUdp ? State.UdpHeld : State.Tcp, isMeasured: prefersUdp, now);
                break;
            case State.UdpStarting when hasUdpStartedUp || samples >= LongestStartUpSamples:
                Enter(State.UdpOnTrial, now);
                break;
            case State.UdpOnTrial when samples > 0:
                JudgeUdp(roundTrip, now);
                break;
            case State.UdpHeld when now.At >= _heldUntil && isBusy:
                _tcpRate = 0;
                JudgeUdp(roundTrip, now);
                break;
        }

        return false;
    }

    private static long SampleTime(RoundTrip roundTrip) =>
        Math.Max(RoundsPerSample * roundTrip.Smoothed, ShortestSample);

    private void JudgeTcp(RoundTrip roundTrip, in Progress now)
    {
        double rate = now.TcpRateSince(_start);
        bool isGrowing = rate > _tcpRate * GrowthThatCounts;

        // A socket that fills the path builds a queue. With one, a rate that has fallen is another flow's doing.
        bool isBad = roundTrip.Latest - roundTrip.Least > Math.Max(roundTrip.Least / 8, ShortestQueue)
            ? rate < MuchWorse * _bestRate
            : _udpRate == 0 || rate < Worse * _udpRate;
        _badSamples = isBad ? _badSamples + (isGrowing ? 0 : 1) : 0;
        _bestRate = Math.Max(_bestRate, Math.Min(rate, _tcpRate));
        (_start, _tcpRate) = (now, Math.Max(rate, double.Epsilon));
        if (_badSamples >= BadSamplesThatCount && (now.At >= _heldUntil || rate < MuchWorse * _udpRate))
        {
            Enter(State.UdpStarting, now);
        }
    }

    private void JudgeUdp(RoundTrip roundTrip, in Progress now)
    {
        _bestRate = _udpRate = _wasBusy ? now.UdpRateSince(_start) : _udpRate;
        double loss = now.LossSince(_start);
        long ownQueue = (long)(OwnQueueBytes / Math.Max(_udpRate, 0.001));
        bool isShared = _leastRoundTrip - roundTrip.Least > ownQueue + Math.Max(roundTrip.Least / 4, ShortestQueue);
        PathBytes = (long)(_udpRate * roundTrip.Least);

        // A slow flow may lose nothing in one sample, so its start-up counts too.
        bool hasLostEarly = now.At - now.EarlyLossAt < (LongestStartUpSamples + 2) * SampleTime(roundTrip);
        bool isClean = loss <= StrayLoss && !hasLostEarly && PathBytes <= LargestTcpWindow;

        // Where other flows hold a queue, UDP's congestion controller shares it sooner and more evenly.
        bool mayBePoliced = _state == State.UdpHeld && loss > HeavyLoss;
        bool isTcpAsGood = isClean ? _tcpRate >= Worse * _udpRate : _udpRate < Worse * _tcpRate;
        bool prefersTcp = !isShared && (_tcpRate == 0 ? isClean || mayBePoliced : isTcpAsGood);
        Hold(prefersTcp ? State.Tcp : State.UdpHeld, isMeasured: !prefersTcp || _tcpRate > 0, now);
        if (prefersTcp)
        {
            // Until TCP, which doubles its window in each round, has what UDP leaves of the path.
            double rounds = Math.Log2(Math.Max(1, (1 - OverlapShare) * PathBytes / TcpInitialWindow));
            UdpOverlap = (long)(OverlapShare * PathBytes);
            _overlapEndsAt = now.At + (long)(rounds * roundTrip.Least);
        }
    }

    private void Hold(State state, bool isMeasured, in Progress now)
    {
        if (isMeasured)
        {
            _heldUntil = now.At + _hold;
            _hold = Math.Min(2 * _hold, LongestHold);
        }

        Enter(state, now);
    }

    private void Enter(State state, in Progress now)
    {
        (_state, _start, _badSamples, _leastRoundTrip) = (state, now, 0, Time.Never);
        _wasBusy = state != State.Tcp;
    }
}
