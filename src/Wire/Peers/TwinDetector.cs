using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Selector;

namespace Wire.Peers;

/// <summary>
/// Tells a restart from two running nodes that share a key, by how one peer's associations replace each other.
/// </summary>
internal sealed class TwinDetector(NodeContext context)
{
    private const int EpochsRemembered = 8;
    private const int LossesWorthAWarning = 3;

    private long[] _replacedEpochs = [];
    private (int Count, long Since) _losses = (0, Time.LongAgo);
    private bool _warnedOfPeer;
    private bool _warnedOfSelf;

    /// <summary>Returns why an association with one run of the peer was replaced by the next.</summary>
    public WireException OnReplaced(NodeAddress peer, long oldEpoch, long newEpoch, long now)
    {
        if (oldEpoch == newEpoch)
        {
            // A peer that gives this node up waits DeadAfter first, so it cannot forget it this often.
            _losses = now < _losses.Since + context.Settings.DeadAfter ? (_losses.Count + 1, _losses.Since) : (1, now);
            if (_losses.Count == LossesWorthAWarning && !_warnedOfSelf)
            {
                _warnedOfSelf = true;
                context.Log.NodeHasTwin(peer);
            }

            return Errors.Forgotten(peer);
        }

        // Each start draws a new epoch, so one that comes back has been running all along.
        bool cameBack = _replacedEpochs.Contains(newEpoch);
        _replacedEpochs = [oldEpoch, .. _replacedEpochs.Take(EpochsRemembered - 1)];
        if (cameBack && !_warnedOfPeer)
        {
            _warnedOfPeer = true;
            context.Log.PeerHasTwin(peer);
        }

        return cameBack ? Errors.ReplacedByTwin(peer) : Errors.Restarted(peer);
    }
}
