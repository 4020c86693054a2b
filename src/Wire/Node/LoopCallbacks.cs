using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Platform;

namespace Wire.Node;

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

    public void Receive(InlineMessage message)
    {
        try
        {
            _context.Enter(_receiver!);
            _receiver!(message);
        }
        catch (Exception exception)
        {
            log.ApplicationThrew(exception, nameof(WireOptions.InlineReceiver));
        }
    }
}
