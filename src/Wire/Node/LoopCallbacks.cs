using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Platform;

namespace Wire.Node;

internal enum InlineKind : byte
{
    Message,
    Request,
    Unreliable,
}

/// <summary>Calls the application's code that runs on the loop, and contains what it throws.</summary>
internal sealed class LoopCallbacks(WireOptions options, IPlatform platform, ILogger log)
{
    private readonly Func<NodeAddress, bool>? _admit = options.Admit;
    private readonly InlineReceiver? _receiver = options.InlineReceiver;
    private readonly CallbackContext _context =
        new(platform, exception => log.ApplicationThrew(exception, "async code in InlineReceiver or Admit"));

    public bool HasInlineReceiver => _receiver is not null;

    public bool Admits(NodeAddress peer)
    {
        if (_admit is null)
        {
            return true;
        }

        try
        {
            _context.Enter(_admit);
            return _admit(peer);
        }
        catch (Exception exception)
        {
            log.ApplicationThrew(exception, nameof(WireOptions.Admit));
            return false;
        }
    }

    /// <summary>
    /// Takes the message in parts, since a copy of the whole costs more than the rest of its delivery.
    /// </summary>
    public void Receive(WireNodeHandle from, ReadOnlySpan<byte> payload, long requestId, InlineKind kind, byte lane)
    {
        try
        {
            _context.Enter(_receiver!);
            _receiver!(new InlineMessage(from, payload, requestId, kind, lane));
        }
        catch (Exception exception)
        {
            log.ApplicationThrew(exception, nameof(WireOptions.InlineReceiver));
        }
    }
}
