using Microsoft.AspNetCore.Connections;
using Microsoft.AspNetCore.Server.Kestrel.Core;

namespace Wire.AspNetCore.Server;

/// <summary>The options of the Kestrel that listens on the node: the app's own, with other endpoints.</summary>
internal static class KestrelOnWire
{
    public static KestrelServerOptions OptionsFor(NodeId id, KestrelServerOptions app)
    {
        var options = new KestrelServerOptions
        {
            ApplicationServices = app.ApplicationServices,
            AddServerHeader = app.AddServerHeader,
            AllowAlternateSchemes = app.AllowAlternateSchemes,
            AllowHostHeaderOverride = app.AllowHostHeaderOverride,
            AllowResponseHeaderCompression = app.AllowResponseHeaderCompression,
            AllowSynchronousIO = app.AllowSynchronousIO,
            DisableStringReuse = app.DisableStringReuse,
            RequestHeaderEncodingSelector = app.RequestHeaderEncodingSelector,
            ResponseHeaderEncodingSelector = app.ResponseHeaderEncodingSelector,
        };
        Copy(app.Limits, options.Limits);
        Copy(app.Limits.Http2, options.Limits.Http2);

        // Without TLS an endpoint speaks one version. CreateHttpHandler chooses between these names.
        Listen("wire.http1", HttpProtocols.Http1);
        Listen("wire.http2", HttpProtocols.Http2);
        return options;

        void Listen(string name, HttpProtocols protocol) => options.Listen(
            new UriEndPoint(new Uri($"wire://{id}/{name}")), endpoint => endpoint.Protocols = protocol);
    }

    private static void Copy(KestrelServerLimits from, KestrelServerLimits to)
    {
        to.KeepAliveTimeout = from.KeepAliveTimeout;
        to.MaxConcurrentConnections = from.MaxConcurrentConnections;
        to.MaxConcurrentUpgradedConnections = from.MaxConcurrentUpgradedConnections;
        to.MaxRequestBodySize = from.MaxRequestBodySize;
        to.MaxRequestBufferSize = from.MaxRequestBufferSize;
        to.MaxRequestHeaderCount = from.MaxRequestHeaderCount;
        to.MaxRequestHeadersTotalSize = from.MaxRequestHeadersTotalSize;
        to.MaxRequestLineSize = from.MaxRequestLineSize;
        to.MaxResponseBufferSize = from.MaxResponseBufferSize;
        to.MinRequestBodyDataRate = from.MinRequestBodyDataRate;
        to.MinResponseDataRate = from.MinResponseDataRate;
        to.RequestHeadersTimeout = from.RequestHeadersTimeout;
    }

    private static void Copy(Http2Limits from, Http2Limits to)
    {
        to.HeaderTableSize = from.HeaderTableSize;
        to.InitialConnectionWindowSize = from.InitialConnectionWindowSize;
        to.InitialStreamWindowSize = from.InitialStreamWindowSize;
        to.KeepAlivePingDelay = from.KeepAlivePingDelay;
        to.KeepAlivePingTimeout = from.KeepAlivePingTimeout;
        to.MaxFrameSize = from.MaxFrameSize;
        to.MaxRequestHeaderFieldSize = from.MaxRequestHeaderFieldSize;
        to.MaxStreamsPerConnection = from.MaxStreamsPerConnection;
    }
}
