using Wire.Primitives;

namespace Wire.Datagrams.Congestion;

/// <summary>
/// The bound that losses put on the bytes in flight. A loss counts as congestion only while a queue stands, or when
/// so many are lost that a policer or a very short queue must be the cause. Random loss leaves the bound alone.
/// </summary>
/// <remarks>
/// Beside a standing queue the bound falls by a factor and rises by a step, which is what makes flows share a link
/// evenly, with each other and with TCP.
/// </remarks>
internal sealed class LossLimit(PathModel model)
{
    private const long None = long.MaxValue / 4;
    private const double DeepestCut = 0.7;
    private const double SlightestCut = 0.8;
    private const double HeavyLoss = 0.12;
    private const int PacketsPerLossSample = 64;

    // Beside a queue the bound grows by a packet in this time, so that flows on short paths do not outgrow the rest.
    private const double TimePerPacketAdded = 14 * Time.Millisecond;
    private const double MostPacketsAddedPerRound = 6;

    /// <summary>After so many rounds with too little to send to reach it, the bound is out of date.</summary>
    private const int LongestDisuse = 8;

    private long _cutAt = Time.LongAgo;
    private long _bytesBeforeCut = None;
    private int _lossesBehindCut;
    private long _ackedInSample;
    private long _lostInSample;
    private long _mostInFlight;
    private long _mostInFlightBefore;
    private bool _isAppLimited;
    private bool _wasAppLimited;
    private int _unusedRounds;

    public long Bytes { get; private set; } = None;

    public bool IsSet => Bytes < None;

    /// <summary>A queue overflowed and has not been empty since, so other flows keep it filled.</summary>
    public bool IsContested { get; private set; }

    /// <summary>How many rounds in a row had no standing queue and no loss.</summary>
    public long CalmRounds { get; private set; }

    private bool IsQueueStanding => model.IsQueueStanding;

    private long RecentInFlight => Math.Min(Bytes, Math.Max(_mostInFlight, _mostInFlightBefore));

    /// <summary>The sender chooses to have less in flight than any new path is given, which shows no bound.</summary>
    private bool IsLight => (_isAppLimited || _wasAppLimited)
        && Math.Max(_mostInFlight, _mostInFlightBefore) < Math.Min(Bytes, Bbr.InitialWindow);

    public void OnAppLimited() => _isAppLimited = true;

    public void OnSent(long inFlight) => _mostInFlight = Math.Max(_mostInFlight, inFlight);

    public void OnAcked(long bytes) => _ackedInSample += bytes;

    public void OnLost(in SentPacket packet, int mtu, long now)
    {
        CalmRounds = 0;

        // One cut answers for all that was in flight at the time.
        if (packet.SentAt <= _cutAt)
        {
            _lossesBehindCut++;
            return;
        }

        _lostInSample += packet.Size;
        if (IsQueueStanding && !IsLight)
        {
            // Deep enough to empty the queue, and no deeper, in case the loss was random after all.
            double emptying = (double)model.MinRoundTrip / model.StandingRoundTrip;
            Cut(Math.Clamp(emptying, DeepestCut, SlightestCut), losses: 1, mtu, now);
            IsContested = true;
        }
        else if (_lostInSample > 2 * HeavyLoss * Math.Max(_ackedInSample + _lostInSample, PacketsPerLossSample * mtu))
        {
            // A start-up has overrun a short queue, and the rest of the round would double the damage.
            Cut(DeepestCut, (int)(_lostInSample / mtu), mtu, now);
        }
    }

    /// <summary>A packet that was taken for lost has been acked. A cut that rested on such packets is undone.</summary>
    public void OnFalseLoss(long sentAt, int size)
    {
        if (sentAt > _cutAt)
        {
            _lostInSample = Math.Max(0, _lostInSample - size);
        }
        else if (--_lossesBehindCut == 0)
        {
            Bytes = Math.Max(Bytes, _bytesBeforeCut);
            IsContested = false;
        }
    }

    public void OnRoundEnded(int mtu, long now)
    {
        IsContested &= IsQueueStanding;
        bool wasReached = _mostInFlight + mtu >= Bytes;
        if (wasReached && IsQueueStanding)
        {
            double packets = Math.Clamp(model.StandingRoundTrip / TimePerPacketAdded, 1, MostPacketsAddedPerRound);
            Bytes += Math.Min((long)(packets * mtu), Bytes / 16);
        }

        long sample = _ackedInSample + _lostInSample;
        long leastSample = PacketsPerLossSample * mtu;
        if (sample >= leastSample || _lostInSample > HeavyLoss * leastSample)
        {
            double lossRate = (double)_lostInSample / sample;
            if (lossRate > HeavyLoss)
            {
                Cut(DeepestCut, (int)(_lostInSample / mtu), mtu, now);
            }
            else if (wasReached && !IsQueueStanding)
            {
                // The fewer are lost, the sooner the bound is out of the path's way.
                Bytes += (long)(Math.Max(Bytes / 8, mtu) * (1 - (lossRate / HeavyLoss)));
            }

            _ackedInSample = _lostInSample = 0;
        }

        CalmRounds = IsQueueStanding ? 0 : CalmRounds + 1;
        _unusedRounds = IsSet && _isAppLimited && !wasReached ? _unusedRounds + 1 : 0;
        if (_unusedRounds > LongestDisuse)
        {
            Reset();
        }

        (_mostInFlightBefore, _mostInFlight) = (_mostInFlight, 0);
        (_wasAppLimited, _isAppLimited) = (_isAppLimited, false);
    }

    public void Reset()
    {
        IsContested = false;
        Bytes = _bytesBeforeCut = None;
        _ackedInSample = _lostInSample = 0;
    }

    private void Cut(double factor, int losses, int mtu, long now)
    {
        long before = IsLight ? Math.Min(Bytes, Bbr.InitialWindow) : RecentInFlight;
        _bytesBeforeCut = Bytes;
        _unusedRounds = 0;
        Bytes = Math.Max((long)(before * factor), mtu / 2);
        (_cutAt, _lossesBehindCut) = (now, losses);
        _ackedInSample = _lostInSample = 0;
    }
}
