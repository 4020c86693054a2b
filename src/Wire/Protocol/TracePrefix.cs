using System.Buffers.Binary;
using System.Diagnostics;
using System.Text;

namespace Wire.Protocol;

/// <summary>
/// The W3C trace context in front of a traced request's payload: flags, trace id, span id, and the trace state behind
/// its 2-byte length.
/// </summary>
internal static class TracePrefix
{
    public const int MaxSize = FixedSize + MaxStateSize;

    private const int TraceIdAt = 1;
    private const int SpanIdAt = TraceIdAt + 16;
    private const int StateSizeAt = SpanIdAt + 8;
    private const int FixedSize = StateSizeAt + sizeof(ushort);

    /// <summary>What the standard asks to be passed on. A longer state is left out.</summary>
    private const int MaxStateSize = 512;

    /// <summary>Returns its size.</summary>
    public static int Write(in ActivityContext context, Span<byte> destination)
    {
        string state = context.TraceState is { Length: <= MaxStateSize } text && IsPrintable(text) ? text : "";
        destination[0] = (byte)context.TraceFlags;
        context.TraceId.CopyTo(destination[TraceIdAt..SpanIdAt]);
        context.SpanId.CopyTo(destination[SpanIdAt..StateSizeAt]);
        BinaryPrimitives.WriteUInt16BigEndian(destination[StateSizeAt..], (ushort)state.Length);
        return FixedSize + Encoding.ASCII.GetBytes(state, destination[FixedSize..]);
    }

    /// <summary>Returns its size.</summary>
    public static int Measure(ReadOnlySpan<byte> source)
    {
        int size = source.Length < FixedSize
            ? FixedSize
            : FixedSize + BinaryPrimitives.ReadUInt16BigEndian(source[StateSizeAt..]);
        return size <= Math.Min(source.Length, MaxSize)
            ? size
            : throw new PeerViolationException("it sent a trace context that is cut short or too large");
    }

    /// <param name="prefix">As long as <see cref="Measure"/> has said.</param>
    public static ActivityContext Read(ReadOnlySpan<byte> prefix)
    {
        string state = Encoding.Latin1.GetString(prefix[FixedSize..]);
        return new ActivityContext(
            ActivityTraceId.CreateFromBytes(prefix[TraceIdAt..SpanIdAt]),
            ActivitySpanId.CreateFromBytes(prefix[SpanIdAt..StateSizeAt]),
            (ActivityTraceFlags)prefix[0] & ActivityTraceFlags.Recorded,
            state.Length > 0 && IsPrintable(state) ? state : null,
            isRemote: true);
    }

    private static bool IsPrintable(string text) => !text.AsSpan().ContainsAnyExceptInRange(' ', '~');
}
