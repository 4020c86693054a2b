using System.Diagnostics;
using Wire.Diagnostics;
using Wire.Protocol;
using Wire.Selector;

namespace Wire.Node.Services;

/// <summary>
/// One request to a service, from its arrival until its handler has ended and its caller has an answer. It is the
/// source of the handler's token, so that a request costs one object. That is never reused, since a token may be kept.
/// </summary>
internal sealed class ServiceCall(ServiceOrigin origin) : CancellationTokenSource
{
    private volatile bool _isAnswered;
    private int _stage;

    private enum Stage
    {
        Queued,
        Started,
        Cancelled,
    }

    public ServiceOrigin Origin => origin;

    private bool IsCancelled => Volatile.Read(ref _stage) == (int)Stage.Cancelled;

    /// <summary>
    /// The caller no longer waits. The token's callbacks are the application's, so they run off the loop.
    /// </summary>
    public void GiveUp(NodeContext context)
    {
        if (Interlocked.Exchange(ref _stage, (int)Stage.Cancelled) == (int)Stage.Started)
        {
            context.Platform.Offload(new Work(() => context.Cancel(this)));
        }
    }

    /// <summary>Notes that the handler has sent a reply or a refusal, unless that fails.</summary>
    public ValueTask Watch(ValueTask sending)
    {
        _isAnswered = true;
        return sending.IsCompletedSuccessfully ? sending : WatchAsync(sending);
    }

    /// <summary>Runs the handler, and never throws. Its awaits keep the context, which only a simulation has.</summary>
    /// <param name="server">Has the handler.</param>
    /// <param name="id">The caller's.</param>
    /// <param name="payload">The request's.</param>
    /// <param name="trace">Its <see cref="TracePrefix"/>, if it has one.</param>
    public async Task AnswerAsync(Server server, long id, byte[] payload, byte[]? trace)
    {
        if (Interlocked.CompareExchange(ref _stage, (int)Stage.Started, (int)Stage.Queued) != (int)Stage.Queued)
        {
            return;
        }

        try
        {
            Activity? activity = Tracing.StartHandling(origin.Service, origin.From, trace, server.Context.Log);
            (NoticeKind Kind, string Text)? failure = (NoticeKind.TooLarge, "");
            if (payload.Length <= server.Context.Settings.MaxMessageSize)
            {
                try
                {
                    await server.Handler(new WireMessage(this, payload, id), Token);
                    failure = _isAnswered || IsCancelled ? null : OnUnanswered(server.Context);
                }
                catch (Exception exception)
                {
                    failure = OnThrown(exception, server.Context);
                }
            }

            if (failure is not null)
            {
                activity?.SetStatus(ActivityStatusCode.Error, failure.Value.Kind.ToString());
            }

            Tracing.Stop(activity, server.Context.Log);
            if (failure is var (kind, text) && !IsCancelled)
            {
                await origin.From.SendNoticeAsync(id, kind, text, Token);
            }
        }
        catch (Exception exception)
            when (exception is OperationCanceledException or ObjectDisposedException or WireException)
        {
            // The caller has gone, or this node is stopping and will tell it so.
        }
        catch (Exception exception)
        {
            server.Context.Log.InternalError(exception);
        }
    }

    private (NoticeKind, string) OnUnanswered(NodeContext context)
    {
        context.Log.HandlerDidNotReply(origin.Service, origin.From.Address);
        return (NoticeKind.HandlerFailed, "");
    }

    private (NoticeKind, string)? OnThrown(Exception exception, NodeContext context)
    {
        switch (exception)
        {
            case RequestRefusedException:
                return (NoticeKind.Refused, exception.Message);
            case UnreadablePayloadException:
                return (NoticeKind.InvalidPayload, "");
            case var _ when IsCausedByEnd(exception, context):
                return null;
            default:
                context.Log.HandlerThrew(exception, origin.Service, origin.From.Address);
                return (NoticeKind.HandlerFailed, "");
        }
    }

    /// <summary>The handler has only given way to its token, or found that its node is stopping.</summary>
    private bool IsCausedByEnd(Exception exception, NodeContext context) => exception switch
    {
        OperationCanceledException => IsCancelled,
        ObjectDisposedException { ObjectName: nameof(WireNode) } or WireException { Error: WireError.Stopped } =>
            context.IsStopping,
        _ => false,
    };

    private async ValueTask WatchAsync(ValueTask sending)
    {
        try
        {
            await sending.ConfigureAwait(false);
        }
        catch
        {
            _isAnswered = false;
            throw;
        }
    }
}
