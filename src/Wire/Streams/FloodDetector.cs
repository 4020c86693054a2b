using Wire.Primitives;

namespace Wire.Streams;

/// <summary>
/// Tells when a stream's small messages are so many that they count as bulk. A flood begins with a long backlog that
/// lasts, and ends when that much is no longer queued or sent in the same time. It mutates, so keep it in a field.
/// </summary>
internal struct FloodDetector()
{
    private const int LongBacklog = 128 * 1024;
    private const long Lasting = 50 * Time.Millisecond;

    private long _changesAt = Time.Never;
    private long _sentWhenRenewed;

    public bool IsFlooded { get; private set; }

    /// <summary>Returns when to look again.</summary>
    /// <param name="sendable">The bytes of small messages that credit lets out.</param>
    /// <param name="unsent">Those, and the ones that wait for credit.</param>
    /// <param name="sent">The stream's offset so far.</param>
    /// <param name="now">The time.</param>
    public long Update(long sendable, long unsent, long sent, long now)
    {
        if (!IsFlooded)
        {
            _changesAt = sendable >= LongBacklog ? Math.Min(_changesAt, now + Lasting) : Time.Never;
            IsFlooded = now >= _changesAt;
        }

        if (IsFlooded && (unsent >= LongBacklog || sent - _sentWhenRenewed >= LongBacklog))
        {
            (_changesAt, _sentWhenRenewed) = (now + Lasting, sent);
        }
        else if (now >= _changesAt)
        {
            (_changesAt, IsFlooded) = (Time.Never, false);
        }

        // While the backlog is long a flood cannot end, however long the peer withholds credit.
        return IsFlooded && unsent >= LongBacklog ? Time.Never : _changesAt;
    }
}
