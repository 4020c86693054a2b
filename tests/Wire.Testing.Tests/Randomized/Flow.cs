namespace Wire.Testing.Tests.Randomized;

/// <summary>One direction of a stream. It checks what the reader and the writer are told against what the other did.</summary>
internal sealed class Flow(Verdict verdict, string name, int variant, int length)
{
    private readonly HashSet<long> _abortCodes = [];

    // The end of the write in progress, and the highest that any write has had.
    private int? _writingUpTo;
    private int _offered;
    private bool _isCompleted;
    private bool _hasWriterAborted;
    private bool _hasReaderAborted;
    private bool _wasCut;

    /// <summary>What the writer means to write.</summary>
    public int Length => length;

    public int Written { get; private set; }

    public int Read { get; private set; }

    /// <summary>The writer has been told that the peer holds every byte.</summary>
    public bool IsHeld { get; private set; }

    private ReadOnlyMemory<byte> Bytes => Noise.Cut(variant, length);

    public bool WasAbortedWith(long? code) => code is { } given && _abortCodes.Contains(given);

    public ReadOnlyMemory<byte> BeginWrite(int count)
    {
        _writingUpTo = Written + count;
        _offered = Math.Max(_offered, Written + count);
        return Bytes.Slice(Written, count);
    }

    public void OnWritten() => (Written, _writingUpTo) = (_writingUpTo.Value, null);

    /// <summary>A write that is cut short aborts the stream, if it had queued a part.</summary>
    public void OnWriteMayAbort() => _abortCodes.Add(0);

    public void OnWriteCancelled() => _writingUpTo = null;

    public void OnCompleted() => _isCompleted |= !_hasWriterAborted;

    public void OnWriterDisposed()
    {
        OnCompleted();
        if (_writingUpTo is not null)
        {
            OnWriteMayAbort();
        }
    }

    public void OnWriterAborted(long code)
    {
        _hasWriterAborted = true;
        _abortCodes.Add(code);
    }

    public void OnReaderAborted(long code)
    {
        _hasReaderAborted = true;
        _abortCodes.Add(code);
    }

    public void OnRead(ReadOnlySpan<byte> bytes)
    {
        if (Read + bytes.Length > _offered || !bytes.SequenceEqual(Bytes.Span.Slice(Read, bytes.Length)))
        {
            verdict.Fail("A prefix", $"{this} gave {bytes.Length} bytes that were not written there");
        }

        Read += bytes.Length;
    }

    public void OnReadToEnd()
    {
        verdict.Reach("stream read to its end");
        verdict.Reach("bulk stream read to its end", Read > 100_000 ? 1 : 0);
        if (!_isCompleted || Read != (_writingUpTo ?? Written))
        {
            verdict.Fail("Ends only when whole", $"{this} read as ended");
        }
    }

    public void OnReadFailed()
    {
        _wasCut |= !_hasReaderAborted;
        CheckHeld();
    }

    public void OnReadWaits()
    {
        if (IsHeld)
        {
            verdict.Fail("WritesClosed", $"a read of {this} waits, though its writer was told that all is there");
        }
    }

    public void OnHeld()
    {
        IsHeld = true;
        verdict.Reach("WritesClosed succeeded");
        CheckHeld();
    }

    public override string ToString() => $"{name} ({Read} B read of {Written} written of {length}, completed: {_isCompleted})";

    private void CheckHeld()
    {
        if (IsHeld && (_wasCut || !_isCompleted))
        {
            verdict.Fail("WritesClosed", $"{this} was cut or is still open, but its writer was told that all is there");
        }
    }
}
