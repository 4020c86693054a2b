using System.Buffers;
using System.Runtime.CompilerServices;
using System.Text;
using System.Text.Unicode;

namespace Wire.Protocol;

/// <summary>The name of a service or a listener, and the Open frame that ties it to a channel.</summary>
internal static class ServiceName
{
    public const int MaxSize = 64;
    public const int MaxFrameSize = FrameWriter.HeaderSize + FrameWriter.MaxNumberSize + MaxSize;

    /// <exception cref="ArgumentException">It is no name.</exception>
    public static string Check(string name, [CallerArgumentExpression(nameof(name))] string? parameter = null)
    {
        ArgumentNullException.ThrowIfNull(name, parameter);
        string? fault = Utf8.FromUtf16(name, stackalloc byte[MaxSize], out _, out _, replaceInvalidSequences: false)
            switch
        {
            OperationStatus.Done => name.Length == 0 ? "is empty" : null,
            OperationStatus.DestinationTooSmall => $"has {Encoding.UTF8.GetByteCount(name)}",
            _ => "has half of a surrogate pair",
        };
        return fault is null
            ? name
            : throw new ArgumentException($"A name is 1 to {MaxSize} bytes of UTF-8, and this one {fault}.", parameter);
    }

    public static string Read(ReadOnlySpan<byte> bytes) => bytes.Length is > 0 and <= MaxSize && Utf8.IsValid(bytes)
        ? Encoding.UTF8.GetString(bytes)
        : throw new PeerViolationException("it opened a channel with a name that is not allowed");

    public static void WriteOpen(ref FrameWriter writer, long id, string name)
    {
        writer.Begin(FrameType.Open);
        writer.WriteNumber(id);
        Encoding.UTF8.GetBytes(name, writer.Take(Encoding.UTF8.GetByteCount(name)));
        writer.End();
    }
}
