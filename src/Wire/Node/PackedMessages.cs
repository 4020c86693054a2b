using Wire.Primitives;
using Wire.Protocol;
using Wire.Streams;

namespace Wire.Node;

/// <summary>
/// Small messages of one lane that wait for their reader in one segment. The loop copies them at a stroke, and the
/// reader gives each payload an array of its own. So a payload that is kept pins nothing else, and no object of a
/// message passes between cores or waits through a garbage collection.
/// </summary>
internal sealed class PackedMessages
{
    /// <summary>This object, its segment's and its entry take the places of this many messages.</summary>
    private const int OwnCost = 3;

    // Not a loop's, since messages may stay unread after their loop has ended.
    private static readonly BufferPool Pool = new();

    private readonly WireNodeHandle _from;
    private readonly int _lane;
    private readonly int _count;
    private readonly Credit _credit;
    private readonly Segment _segment;
    private int _offset;
    private int _isTaking;

    public PackedMessages(WireNodeHandle from, int lane, in MessageRun run, Credit credit)
    {
        (_from, _lane, _count, _credit) = (from, lane, run.Count, credit);
        Extent = run.Bytes.Length;
        _segment = Pool.Rent(Extent, start: 0);
        run.Bytes.CopyTo(_segment.Bytes);
    }

    public int Extent { get; }

    /// <summary>The number of messages that have been taken.</summary>
    public int Taken { get; private set; }

    /// <summary>Changes only under the queue's lock.</summary>
    public bool IsEmpty => Taken == _count;

    /// <summary>Whether the messages fit a segment, and what the budget is charged for them pays for it.</summary>
    public static bool Suits(in MessageRun run) => run.Bytes.Length <= BufferPool.SmallSize
        && run.Bytes.Length + ((run.Count - OwnCost) * BudgetShare.BytesPerLaneMessage) >= BufferPool.SmallSize;

    /// <summary>Any thread. False if another reader is taking one, or only the last is left.</summary>
    public bool TryTakeBeforeLast(out WireMessage message) => TryTake(mayBeLast: false, out message);

    /// <summary>Under the queue's lock, which the last message needs. It must not be empty.</summary>
    public WireMessage Take()
    {
        WireMessage message;
        for (var wait = default(SpinWait); !TryTake(mayBeLast: true, out message);)
        {
            wait.SpinOnce(sleep1Threshold: -1);
        }

        return message;
    }

    /// <summary>Its one atomic step is a third of what the queue's lock and the credit would cost.</summary>
    private bool TryTake(bool mayBeLast, out WireMessage message)
    {
        if (Interlocked.Exchange(ref _isTaking, 1) == 0)
        {
            try
            {
                if (Taken < _count - (mayBeLast ? 0 : 1))
                {
                    message = TakeNext();
                    return true;
                }
            }
            finally
            {
                Volatile.Write(ref _isTaking, 0);
            }
        }

        message = default;
        return false;
    }

    private WireMessage TakeNext()
    {
        ReadOnlySpan<byte> rest = _segment.Bytes.AsSpan(_offset);
        byte[] payload = MessageRun.TakeFirst(ref rest, out MessageHeader header).ToArray();
        _offset += header.Extent;
        if (++Taken < _count)
        {
            _credit.OnTaken();
        }
        else
        {
            Pool.Return(_segment);
            _credit.OnRead(Extent);
        }

        return new WireMessage(_from, _lane, payload, header);
    }
}
