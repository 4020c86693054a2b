using System.Collections.Concurrent;
using System.Net;
using System.Security.Cryptography;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;

namespace Wire.AspNetCore.Tests;

/// <summary>The base of tests that call an app from a node. A test fails if an app logs an error.</summary>
public abstract class WebTest : IAsyncLifetime
{
    /// <summary>Only a test that fails waits this long.</summary>
    internal static readonly TimeSpan Deadline = TimeSpan.FromSeconds(60);

    private readonly Stack<object> _owned = [];
    private readonly List<WireNodeHandle> _known = [];

    protected WebTest() => Caller = StartNode();

    internal WireNode Caller { get; set; }

    internal ConcurrentQueue<(LogLevel Level, string Text)> Log { get; } = [];

    public Task InitializeAsync() => Task.CompletedTask;

    public async Task DisposeAsync()
    {
        while (_owned.TryPop(out object owned))
        {
            await ((owned as IAsyncDisposable)?.DisposeAsync() ?? default);
            (owned as IDisposable)?.Dispose();
        }

        Log.Where(line => line.Level >= LogLevel.Error).Should().BeEmpty();
    }

    internal static WireNode NodeOf(IHost app) => app.Services.GetRequiredService<WireNode>();

    internal static string UrlOf(IHost app) => $"http://{NodeOf(app).Id}.wire";

    internal static TaskCompletionSource Signal() => new(TaskCreationOptions.RunContinuationsAsynchronously);

    internal static byte[] RandomBytes(int count) => RandomNumberGenerator.GetBytes(count);

    internal static WireError? CauseOf(Exception error) => error switch
    {
        null => null,
        WireException wire => wire.Error,
        _ => CauseOf(error.InnerException),
    };

    internal static async Task<T> FailureAsync<T>(Func<Task> action)
        where T : Exception => await Assert.ThrowsAnyAsync<T>(() => action().WaitAsync(Deadline));

    internal T Own<T>(T owned)
    {
        _owned.Push(owned);
        return owned;
    }

    internal WireNode StartNode(WireOptions options = null) => Own(WireNode.Start(options));

    /// <summary>Each setting is <c>Key=value</c>.</summary>
    internal WebApplicationBuilder BareBuilder(params string[] settings)
    {
        // A watcher for each app would soon use up the user's inotify instances.
        WebApplicationBuilder builder = WebApplication.CreateBuilder(["hostBuilder:reloadConfigOnChange=false"]);
        builder.Configuration.AddCommandLine(settings);
        builder.Logging.ClearProviders().AddProvider(new Recorder(Log));
        return builder;
    }

    /// <summary>An app that is on Wire alone, unless <paramref name="configure"/> says otherwise.</summary>
    internal async Task<WebApplication> StartAsync(
        Action<WebApplication> map, Action<WebApplicationBuilder> configure = null, params string[] settings)
    {
        WebApplicationBuilder builder = BareBuilder(settings);
        builder.Services.AddWireNode(builder.Configuration.GetSection("Wire"));
        builder.WebHost.UseWireOnly();
        configure?.Invoke(builder);
        WebApplication app = Own(builder.Build());
        map(app);
        await app.StartAsync();
        return app;
    }

    /// <summary>Tells the caller where the app is, and returns its URL.</summary>
    internal string Introduce(IHost app)
    {
        _known.Add(Caller.GetHandle(NodeOf(app).Address));
        return UrlOf(app);
    }

    internal HttpClient ClientOf(IHost app, int version = 1) => Client(Introduce(app), version);

    internal HttpClient Client(string url, int version = 1)
    {
        HttpClient client = Own(new HttpClient(Caller.CreateHttpHandler()) { BaseAddress = new Uri(url), Timeout = Deadline });
        if (version == 2)
        {
            (client.DefaultRequestVersion, client.DefaultVersionPolicy) = (HttpVersion.Version20, HttpVersionPolicy.RequestVersionExact);
        }

        return client;
    }

    internal HttpClient TcpClient(string url) => Own(
        new HttpClient(new SocketsHttpHandler { UseProxy = false, AllowAutoRedirect = false }) { BaseAddress = new Uri(url) });

    private sealed class Recorder(ConcurrentQueue<(LogLevel, string)> lines) : ILoggerProvider, ILogger
    {
        public ILogger CreateLogger(string categoryName) => this;

        public IDisposable BeginScope<TState>(TState state) => null;

        public bool IsEnabled(LogLevel logLevel) => true;

        public void Log<TState>(LogLevel level, EventId id, TState state, Exception error, Func<TState, Exception, string> format) =>
            lines.Enqueue((level, $"{format(state, error)}{error}"));

        public void Dispose()
        {
        }
    }
}
