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
    private readonly Func<NodeAddress, bool>? _admitRelay = options.AdmitRelay;
    private readonly InlineReceiver? _receiver = options.InlineReceiver;
    private readonly CallbackContext _context = new(
        platform, exception => log.ApplicationThrew(exception, "async code in InlineReceiver, Admit or AdmitRelay"));

    public bool HasInlineReceiver => _receiver is not null;

    public bool Admits(NodeAddress peer) => Ask(_admit, peer, nameof(WireOptions.Admit));

    public bool AdmitsRelay(NodeAddress peer) => Ask(_admitRelay, peer, nameof(WireOptions.AdmitRelay));

    /// <summary>
    /// Takes the message in parts, since a copy of the whole costs more than the rest of its delivery.
    /// </summary>
    public void Receive(WireNodeHandle from, ReadOnlySpan<byte> payload, long requestId, InlineKind kind, byte lane)
    {
        try
        {
            platform.BeforeCallback();
            _context.Enter(_receiver!);
            _receiver!(new InlineMessage(from, payload, requestId, kind, lane));
        }
        catch (Exception exception)
        {
            log.ApplicationThrew(exception, nameof(WireOptions.InlineReceiver));
        }
    }

    private bool Ask(Func<NodeAddress, bool>? admit, NodeAddress peer, string name)
    {
        if (admit is null)
        {
            return true;
        }

        try
        {
            platform.BeforeCallback();
            _context.Enter(admit);
            return admit(peer);
        }
        catch (Exception exception)
        {
            log.ApplicationThrew(exception, name);
            return false;
        }
    }
}
