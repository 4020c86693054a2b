using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Platform.Linux;

/// <summary>
/// Datagrams of one socket that wait for one <c>sendmmsg</c>, joined into runs that the kernel cuts apart again.
/// </summary>
internal sealed unsafe class SendBatch
{
    private const int MaxRuns = 64;
    private const int MaxSegments = 64;
    private const int MaxRunBytes = 65_507;
    private const int PayloadBytes = 256 * 1_024;

    private readonly MessageVector _vector = new(MaxRuns, PayloadBytes);
    private readonly Run[] _runs = new Run[MaxRuns];
    private LinuxDatagramSocket? _owner;
    private int _count;
    private int _reservedOffset;
    private int _usedBytes;

    public Span<byte> Reserve(int size)
    {
        if (PayloadBytes - _usedBytes < size)
        {
            Flush();
        }

        // Only here may the bytes be reused: a flush must leave the last reservation as it is.
        if (_count == 0)
        {
            _usedBytes = 0;
        }

        _reservedOffset = _usedBytes;
        return _vector.Payloads.AsSpan(_reservedOffset, size);
    }

    /// <summary>Queues the start of the last reservation.</summary>
    public void Add(LinuxDatagramSocket socket, int length, in AddressPair path)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(
            (uint)length, (uint)(PayloadBytes - _reservedOffset), nameof(length));
        _usedBytes = Math.Max(_usedBytes, _reservedOffset + length);
        if (_owner == socket && socket.OffloadsSends && _runs[_count - 1].TryExtend(_reservedOffset, length, path))
        {
            return;
        }

        if (_owner != socket || _count == MaxRuns)
        {
            Flush();
        }

        _owner = socket;
        _runs[_count++] = new Run(path, _reservedOffset, length);
    }

    public void Flush()
    {
        if (_owner is not { } socket)
        {
            return;
        }

        for (int index = 0; index < _count; index++)
        {
            Describe(index, socket, _runs[index]);
        }

        // The call stops at a run that fails, and gives the error only when that run comes first.
        int next = 0;
        while (next < _count)
        {
            int sent = socket.IsBlocked
                ? 0
                : Libc.SendMessages(socket.Descriptor, _vector.Headers + next, _count - next, Libc.NoSignal);
            if (sent <= 0)
            {
                SendSingly(_runs[next], socket, mayConcernOffload: sent < 0 && MayConcernOffload(Libc.LastError));
            }

            next += Math.Max(sent, 1);
        }

        _count = 0;
        _owner = null;
        socket.HasQueued = false;
    }

    private static bool MayConcernOffload(Errno error) =>
        error is Errno.InvalidArgument
            or Errno.MessageTooLong
            or Errno.InputOutput
            or Errno.NoSuchOption
            or Errno.NotSupported;

    /// <summary>
    /// Gives each datagram of a run that did not leave its own answer. That tells an oversized datagram from a refusal
    /// of offload, which give the same errors, and saves the short datagram that may have joined an oversized one.
    /// </summary>
    private void SendSingly(in Run run, LinuxDatagramSocket socket, bool mayConcernOffload)
    {
        int offset = 0;
        do
        {
            int length = Math.Min(run.SegmentSize, run.Length - offset);
            Span<byte> datagram = _vector.Payloads.AsSpan(run.Offset + offset, length);
            SendResult result = socket.IsBlocked ? SendResult.SocketFull : socket.SendOne(datagram, run.Path);
            if (result == SendResult.Sent && offset == 0 && run.IsSegmented && mayConcernOffload)
            {
                socket.OffloadsSends = false;
            }

            socket.Backlog.Settle(result, datagram, run.Path);
            offset += length;
        }
        while (offset < run.Length);
    }

    private void Describe(int index, LinuxDatagramSocket socket, in Run run)
    {
        MessageHeader* message = _vector.Headers + index;
        _vector.SetPayload(index, run.Offset, run.Length);
        socket.Address(message, _vector.Parts + index, run.Path);
        if (run.IsSegmented)
        {
            ControlMessages.AppendSegmentSize(message, run.SegmentSize);
        }
    }

    /// <summary>Datagrams to one path that lie end to end. All are of one size, but the last may be shorter.</summary>
    private struct Run(in AddressPair path, int offset, int length)
    {
        public readonly AddressPair Path = path;
        public readonly int Offset = offset;
        public readonly int SegmentSize = length;
        private int _segments = 1;

        public int Length { get; private set; } = length;

        public readonly bool IsSegmented => _segments > 1;

        public bool TryExtend(int nextOffset, int nextLength, in AddressPair nextPath)
        {
            bool isOpen = Length == _segments * SegmentSize && _segments < MaxSegments;
            bool fits = nextLength > 0 && nextLength <= SegmentSize && Length + nextLength <= MaxRunBytes;
            if (!isOpen || !fits || nextOffset != Offset + Length || nextPath != Path)
            {
                return false;
            }

            _segments++;
            Length += nextLength;
            return true;
        }
    }
}
