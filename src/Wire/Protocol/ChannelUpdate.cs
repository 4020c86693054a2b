namespace Wire.Protocol;

/// <summary>Once a side has set a flag, every later update of its own has it too. Unknown ones are ignored.</summary>
[Flags]
internal enum ChannelFlags
{
    None = 0,

    /// <summary>The writer's bytes end at the final size.</summary>
    Ended = 1,

    /// <summary>The writer has given up its own bytes.</summary>
    Reset = 2,

    /// <summary>The writer wants no more bytes.</summary>
    Stopped = 4,

    /// <summary>
    /// The writer has all of the other side's bytes and their end, and its application has the stream.
    /// </summary>
    Complete = 8,

    /// <summary>The writer's application has taken the stream from its backlog.</summary>
    Accepted = 16,

    /// <summary>The writer has no listener or server of that name.</summary>
    Refused = 32,
}

/// <summary>
/// All that one side has to say of a channel. It is a state and not an event, so updates may be lost, repeated and
/// reordered.
/// </summary>
/// <param name="Flags">What has happened to it.</param>
/// <param name="Received">The in-order offset of the other side's bytes.</param>
/// <param name="Limit">The other side's credit.</param>
/// <param name="Revocations">How often credit was taken back. A limit counts only with the highest.</param>
internal readonly record struct ChannelUpdate(ChannelFlags Flags, long Received, long Limit, long Revocations)
{
    public const int MaxFrameSize = FrameWriter.HeaderSize + 1 + (7 * FrameWriter.MaxNumberSize);

    /// <summary>With <see cref="ChannelFlags.Ended"/>.</summary>
    public long FinalSize { get; init; }

    /// <summary>With <see cref="ChannelFlags.Reset"/>.</summary>
    public long ResetCode { get; init; }

    /// <summary>With <see cref="ChannelFlags.Stopped"/>.</summary>
    public long StopCode { get; init; }

    public static ChannelUpdate Read(ref FrameReader frame)
    {
        var flags = (ChannelFlags)(int)frame.ReadNumber();
        return new ChannelUpdate(flags, frame.ReadNumber(), frame.ReadNumber(), frame.ReadNumber())
        {
            FinalSize = (flags & ChannelFlags.Ended) != 0 ? frame.ReadNumber() : 0,
            ResetCode = (flags & ChannelFlags.Reset) != 0 ? frame.ReadNumber() : 0,
            StopCode = (flags & ChannelFlags.Stopped) != 0 ? frame.ReadNumber() : 0,
        };
    }

    public bool Has(ChannelFlags all) => (Flags & all) == all;

    public void Write(ref FrameWriter writer, long id)
    {
        writer.Begin(FrameType.Update);
        writer.WriteNumber(id);
        writer.WriteNumber((long)Flags);
        writer.WriteNumber(Received);
        writer.WriteNumber(Limit);
        writer.WriteNumber(Revocations);
        WriteIf(ChannelFlags.Ended, FinalSize, ref writer);
        WriteIf(ChannelFlags.Reset, ResetCode, ref writer);
        WriteIf(ChannelFlags.Stopped, StopCode, ref writer);
        writer.End();
    }

    private void WriteIf(ChannelFlags flag, long number, ref FrameWriter writer)
    {
        if (Has(flag))
        {
            writer.WriteNumber(number);
        }
    }
}
