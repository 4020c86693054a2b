using System.Text;
using System.Text.Unicode;
using Wire.Diagnostics;

namespace Wire.Protocol;

internal enum NoticeKind : byte
{
    /// <summary>From the requester: it no longer waits.</summary>
    Cancelled = 0,
    HandlerFailed = 1,

    /// <summary>A text follows.</summary>
    Refused = 2,
    InvalidPayload = 3,
    TooLarge = 4,
}

/// <summary>
/// A word about a request that is not its reply. It travels among the replies, as <see cref="MessageKind.Reserved"/>.
/// </summary>
internal static class Notice
{
    public const int MaxTextSize = 1_024;

    /// <summary>The text is cut short, at a whole character, to fit the receiver's limit.</summary>
    public static byte[] Encode(NoticeKind kind, string text, int limit)
    {
        Span<byte> bytes = stackalloc byte[Math.Clamp(limit, 1, 1 + MaxTextSize)];
        bytes[0] = (byte)kind;
        Utf8.FromUtf16(text, bytes[1..], out _, out int written);
        return bytes[..(1 + written)].ToArray();
    }

    /// <summary>What the request fails with. Null for a kind that a later release has added.</summary>
    public static WireException? ToError(ReadOnlySpan<byte> notice, NodeAddress peer) => notice switch
    {
        [(byte)NoticeKind.HandlerFailed, ..] => Errors.HandlerFailed(peer),
        [(byte)NoticeKind.InvalidPayload, ..] => Errors.RequestDoesNotParse(peer),
        [(byte)NoticeKind.TooLarge, ..] => Errors.RequestTooLarge(peer),
        [(byte)NoticeKind.Refused, .. var text] =>
            Errors.RequestRefused(peer, Encoding.UTF8.GetString(text[..Math.Min(text.Length, MaxTextSize)])),
        _ => null,
    };
}
