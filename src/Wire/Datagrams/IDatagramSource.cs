using Wire.Protocol;
using Wire.Streams;

namespace Wire.Datagrams;

/// <summary>The share of an association's outgoing messages that goes by UDP.</summary>
internal interface IDatagramSource
{
    /// <summary>Another carrier does the work, so probes only watch for the path's return.</summary>
    bool IsStandby { get; }

    bool HasChunks { get; }

    /// <summary>New bytes that credit lets out.</summary>
    long Backlog { get; }

    bool HasUnreliable(long now);

    bool TryWriteChunk(ref FrameWriter writer, out Chunk chunk);

    /// <summary>Writes the unreliable messages that fit, and returns whether there were any.</summary>
    bool WriteUnreliable(ref FrameWriter writer);

    void DropNextUnreliable();

    /// <summary>The chunk may not have arrived.</summary>
    void MarkLost(in Chunk chunk);

    /// <summary>The peer had no memory for a packet, and has not said which.</summary>
    void OnTurnedAway();
}
