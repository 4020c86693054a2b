namespace Wire.Streams;

/// <summary>
/// Chooses the stream that sends next. They take turns, except that stuck ones stand back while others get through. A
/// stream is stuck when its first unacknowledged byte has been lost twice while the peer turns data away. With full
/// turns, its losses would bring the others to a crawl, even the message whose end frees the peer's memory.
/// </summary>
/// <remarks>A struct that lives in <see cref="OutgoingStreams"/>. It must not be copied.</remarks>
internal struct StreamRotation
{
    /// <summary>After this many chunks, the next turn is open to stuck streams too.</summary>
    private const int ChunksBetweenTries = 128;

    // A bit for each stream's index.
    private ushort _lostOnce;
    private ushort _mayBeTurnedAway;
    private ushort _stuck;

    private byte _lastPreferred;
    private byte _last;
    private byte _chunksSinceTry;
    private bool _hasLostSinceProgress;

    public readonly bool HasStuck => _stuck != 0;

    /// <summary>Null if none has bytes of these kinds to send.</summary>
    public SendStream? Next(SendStream[] streams, Traffic kinds, bool avoidsStuck)
    {
        if (avoidsStuck)
        {
            if (_chunksSinceTry < ChunksBetweenTries && NextPreferred(streams, kinds) is { } preferred)
            {
                _chunksSinceTry++;
                return preferred;
            }

            _chunksSinceTry = 0;
        }

        for (int tried = 0; tried < streams.Length; tried++)
        {
            SendStream stream = Advance(streams, ref _last);
            if ((stream.Next & kinds) != 0)
            {
                return stream;
            }
        }

        return null;
    }

    public void OnLost(SendStream stream, in Chunk chunk)
    {
        _hasLostSinceProgress = true;
        if (chunk.Offset <= stream.Delivered && stream.Delivered < chunk.Offset + chunk.Length)
        {
            // A stream that has only met the path's losses gets through as soon as it has a turn.
            _stuck |= (ushort)(_lostOnce & _mayBeTurnedAway & BitOf(stream));
            _lostOnce |= (ushort)BitOf(stream);
        }
    }

    public void OnTurnedAway(SendStream[] streams)
    {
        foreach (SendStream stream in streams)
        {
            _mayBeTurnedAway |= (ushort)(stream.HasOutstanding ? BitOf(stream) : 0);
        }
    }

    public void OnProgress(SendStream stream)
    {
        _hasLostSinceProgress = false;
        _stuck &= (ushort)~BitOf(stream);
        _lostOnce &= (ushort)~BitOf(stream);
        _mayBeTurnedAway &= (ushort)~BitOf(stream);
    }

    private static int BitOf(SendStream stream) => 1 << (int)stream.Index;

    private static SendStream Advance(SendStream[] streams, ref byte last) =>
        streams[last = (byte)(last + 1 < streams.Length ? last + 1 : 0)];

    private SendStream? NextPreferred(SendStream[] streams, Traffic kinds)
    {
        for (int tried = 0; tried < streams.Length; tried++)
        {
            // While nothing gets through, losses go undetected. So any stream that has tried may be stuck.
            SendStream stream = Advance(streams, ref _lastPreferred);
            bool mayBeStuck = (_stuck & BitOf(stream)) != 0 || (_hasLostSinceProgress && stream.HasOutstanding);
            if ((stream.Next & kinds) != 0 && !mayBeStuck)
            {
                return stream;
            }
        }

        return null;
    }
}
