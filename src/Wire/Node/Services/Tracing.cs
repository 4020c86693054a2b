using System.Diagnostics;
using Microsoft.Extensions.Logging;
using Wire.Diagnostics;
using Wire.Protocol;

namespace Wire.Node.Services;

/// <summary>The activities of service requests. With no listener and no current activity, there are none.</summary>
internal static class Tracing
{
    private static readonly ActivitySource Source = new("Wire");

    public static bool IsActive => Activity.Current is not null || Source.HasListeners();

    public static Activity? StartRequest(string service, WireNodeHandle to, ILogger log)
    {
        try
        {
            return Describe(Source.StartActivity(service, ActivityKind.Client), service, to);
        }
        catch (Exception exception)
        {
            log.ApplicationThrew(exception, "activity listener");
            return null;
        }
    }

    /// <summary>Stops an activity. A listener that throws is logged, and harms no request.</summary>
    public static void Stop(Activity? activity, ILogger log)
    {
        try
        {
            activity?.Dispose();
        }
        catch (Exception exception)
        {
            log.ApplicationThrew(exception, "activity listener");
        }
    }

    /// <param name="service">Its name.</param>
    /// <param name="from">The caller.</param>
    /// <param name="trace">The request's <see cref="TracePrefix"/>, if it has one.</param>
    /// <param name="log">Takes a listener's exception.</param>
    public static Activity? StartHandling(string service, WireNodeHandle from, byte[]? trace, ILogger log)
    {
        try
        {
            return StartHandling(service, from, trace);
        }
        catch (Exception exception)
        {
            log.ApplicationThrew(exception, "activity listener");
            return null;
        }
    }

    private static Activity? StartHandling(string service, WireNodeHandle from, byte[]? trace)
    {
        ActivityContext parent = trace is null ? default : TracePrefix.Read(trace);
        Activity? activity = Source.StartActivity(service, ActivityKind.Server, parent);
        if (activity is null && parent.TraceId != default)
        {
            // Nobody records this step, but what the handler calls still belongs to the caller's trace.
            activity = new Activity(service) { TraceStateString = parent.TraceState }
                .SetParentId(parent.TraceId, parent.SpanId, parent.TraceFlags)
                .Start();
        }

        return Describe(activity, service, from);
    }

    private static Activity? Describe(Activity? activity, string service, WireNodeHandle peer) =>
        activity is { IsAllDataRequested: true }
            ? activity.SetTag("rpc.system", "wire")
                .SetTag("rpc.method", service)
                .SetTag("wire.peer.id", peer.Id.ToString())
            : activity;
}
