using System.Collections.Concurrent;
using System.Security.Cryptography;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Options;

namespace Wire.Hosting.Tests;

/// <summary>The base of tests that build hosts, which get a content root of their own and log into one list.</summary>
public abstract class HostTest : IDisposable
{
    /// <summary>Only a test that fails waits this long.</summary>
    internal static readonly TimeSpan Deadline = TimeSpan.FromSeconds(60);

    internal static readonly string Secret = Convert.ToBase64String(RandomNumberGenerator.GetBytes(32));

    internal string Root { get; } = Directory.CreateTempSubdirectory("wire-hosting").FullName;

    /// <summary>The lines of the category <c>Wire</c>.</summary>
    internal ConcurrentQueue<(int Id, LogLevel Level, string Text)> Log { get; } = [];

    public void Dispose()
    {
        Directory.Delete(Root, recursive: true);
        GC.SuppressFinalize(this);
    }

    internal static WireNode NodeOf(IHost host) => host.Services.GetRequiredService<WireNode>();

    /// <summary>Each setting is <c>Name=value</c>, in the section <c>Wire</c>.</summary>
    internal IHost Build(string[] settings, Action<IServiceCollection> before = null) =>
        BuildFromKeys([.. settings.Select(setting => $"Wire:{setting}")], before);

    internal IHost BuildFromKeys(string[] keys, Action<IServiceCollection> before = null)
    {
        HostApplicationBuilder builder = Host.CreateEmptyApplicationBuilder(new() { ContentRootPath = Root });
        builder.Configuration.AddCommandLine(keys);
        builder.Logging.AddProvider(new Recorder(this)).SetMinimumLevel(LogLevel.Debug);
        before?.Invoke(builder.Services);
        builder.Services.AddWireNode(builder.Configuration.GetSection("Wire"));
        return builder.Build();
    }

    internal WireOptions Bind(params string[] settings)
    {
        using IHost host = Build(settings);
        return host.Services.GetRequiredService<IOptions<WireOptions>>().Value;
    }

    internal InvalidOperationException RefusalOf(params string[] settings)
    {
        using IHost host = Build(settings);
        return Assert.Throws<InvalidOperationException>(host.Start);
    }

    private sealed class Recorder(HostTest test) : ILoggerProvider, ILogger
    {
        public ILogger CreateLogger(string categoryName) => categoryName == "Wire" ? this : NullLogger.Instance;

        public IDisposable BeginScope<TState>(TState state) => null;

        public bool IsEnabled(LogLevel logLevel) => true;

        public void Log<TState>(
            LogLevel logLevel, EventId eventId, TState state, Exception exception,
            Func<TState, Exception, string> formatter) =>
            test.Log.Enqueue((eventId.Id, logLevel, formatter(state, exception)));

        public void Dispose()
        {
        }
    }
}
