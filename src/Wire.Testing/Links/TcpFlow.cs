using Wire.Associations;
using Wire.Primitives;
using Wire.Streams;
using Wire.Testing.Platform;
using Wire.Testing.Scheduling;

namespace Wire.Testing.Links;

/// <summary>
/// One direction of a TCP connection. The bytes lie in one queue and only positions travel: written, sent, arrived,
/// read, and known by the sender to be read. A lost segment holds up all behind it until it is sent again.
/// </summary>
internal sealed class TcpFlow(
    Channel forward, Channel backward, SimulatedStreamSocket sender, SimulatedStreamSocket receiver)
{
    private const int EthernetPacketSize = 1500;

    // Segments travel in batches, to save events. On a slow link a long batch would hide their progress.
    private const int SegmentsPerEvent = 16;
    private const int BatchesPerSecond = 500;

    // As on Linux: the shortest and longest timeouts, and the retries before a connection is given up.
    private const long MinTimeout = 200 * Time.Millisecond;
    private const long MaxTimeout = 120 * Time.Second;
    private const int MaxRetries = 15;

    private readonly ByteQueue _bytes = new();
    private readonly int _headerSize = Channel.IPHeaderSize(sender.Remote) + 20;
    private readonly int _moves = forward.Moves;
    private long _sent;
    private long _arrived;
    private long _credited;
    private int _retries;
    private bool _isWaiting;
    private bool _isDone;
    private Ending _ending;

    private enum Ending
    {
        None,
        Close,
        Reset,
    }

    public Channel Channel => forward;

    /// <summary>What the sender's buffer and the receiver's can still take.</summary>
    public int Room =>
        (int)Math.Min(int.MaxValue, (long)sender.BufferBytes + receiver.BufferBytes - (_bytes.Written - _credited));

    public int Available => (int)(_arrived - _bytes.Read);

    public bool IsAtEnd { get; private set; }

    public bool IsStalled { get => field || forward.Moves != _moves; set; }

    private Scheduler Scheduler => forward.Scheduler;

    public void Write(ReadOnlySpan<byte> bytes)
    {
        _bytes.Enqueue(bytes);
        Pump();
    }

    public void Read(Span<byte> destination)
    {
        _bytes.Dequeue(destination);
        Scheduler.After(backward.Delay, Credit, _bytes.Read);
    }

    public void Close()
    {
        if (_ending == Ending.None)
        {
            _ending = Ending.Close;
            Pump();
        }
    }

    public void Reset()
    {
        if (_ending != Ending.Reset)
        {
            _ending = Ending.Reset;
            _isDone = false;
            Pump();
        }
    }

    private void Credit(long position)
    {
        _credited = Math.Max(_credited, position);
        Pump();
        sender.Signal();
    }

    private void Pump()
    {
        while (!_isWaiting && !_isDone && !IsStalled)
        {
            long sendable = _ending == Ending.Reset
                ? 0
                : Math.Min(_bytes.Written, _credited + receiver.BufferBytes) - _sent;
            if (sendable > 0)
            {
                SendSegments(sendable);
            }
            else if (_ending == Ending.Reset || (_ending == Ending.Close && _sent == _bytes.Written))
            {
                SendEnding();
            }
            else
            {
                return;
            }
        }
    }

    private void SendSegments(long sendable)
    {
        // In place of congestion control: never fill more than half of the link's queue.
        long excess = forward.Backlog - (forward.Link.QueueBytes / 2);
        if (excess > 0)
        {
            Wait((long)forward.TimeToSend(excess) + 1);
            return;
        }

        int segments = 0;
        int bytes = 0;
        long bitsPerSecond = forward.Link.BitsPerSecond;
        long batch = bitsPerSecond > 0 ? 1 + (bitsPerSecond / 8 / BatchesPerSecond) : sendable;
        while (segments < SegmentsPerEvent && bytes < Math.Min(sendable, batch))
        {
            int size = (int)Math.Min(sendable - bytes, EthernetPacketSize - _headerSize);
            if (!Passes(size))
            {
                break;
            }

            segments++;
            bytes += size;
        }

        if (bytes > 0)
        {
            _sent += bytes;
            Scheduler.At(forward.Carry(bytes + (segments * _headerSize)), Arrive, _sent);
        }
    }

    private void SendEnding()
    {
        if (Passes(0))
        {
            _isDone = true;
            Scheduler.At(forward.Carry(_headerSize), _ending == Ending.Reset ? _ => receiver.Break() : ArriveAtEnd);
        }
    }

    private bool Passes(int size)
    {
        // Without acknowledgements nothing moves for long, so a barrier in either direction stops the flow.
        if ((forward.TcpBarrier() ?? backward.TcpBarrier() ?? forward.Hazard(_headerSize + size)) is not { } fault)
        {
            _retries = 0;
            return true;
        }

        forward.Journal.Record(fault, sender);
        long roundTrip = forward.Delay + backward.Delay;
        if (_retries == MaxRetries)
        {
            _isDone = true;
            sender.Break();
        }
        else
        {
            // The first retry is a fast retransmit.
            Wait(_retries == 0 ? roundTrip : Math.Min((MinTimeout + roundTrip) << (_retries - 1), MaxTimeout));
            _retries++;
        }

        return false;
    }

    private void Wait(long delay)
    {
        _isWaiting = true;
        Scheduler.After(delay, _ =>
        {
            _isWaiting = false;
            Pump();
        });
    }

    private void Arrive(long position)
    {
        forward.Journal.Write($"{sender} arrives {position - _arrived} B");
        _arrived = position;
        receiver.OnData();
    }

    private void ArriveAtEnd(long unused)
    {
        IsAtEnd = true;
        receiver.Signal();
    }
}
