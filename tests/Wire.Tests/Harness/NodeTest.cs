using System.Diagnostics;
using System.Runtime.CompilerServices;
using System.Security.Cryptography;
using Wire.Platform;
using Wire.Platform.Linux;
using Wire.Tests.Platform;

namespace Wire.Tests.Harness;

/// <summary>
/// The base of tests that run nodes on loopback. It disposes them afterwards, and then fails the test if one logged
/// an error that the test did not take, or left a thread, a socket or a buffer behind.
/// </summary>
public abstract class NodeTest : IAsyncLifetime
{
    internal const int KiB = 1024;
    internal const int MiB = 1024 * KiB;

    /// <summary>Only a test that fails waits this long.</summary>
    internal static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    private readonly List<TestNode> _nodes = [];
    private (SelectorManager Selector, TappedPlatform Loop)? _shared;

    public static TheoryData<BackEnd> BothBackEnds => LinuxPlatform.IsSupported ? [BackEnd.Portable, BackEnd.Linux] : [BackEnd.Portable];

    /// <summary>For the nodes started from here on. Null picks as the library does.</summary>
    internal BackEnd? Using { get; set; }

    public Task InitializeAsync() => Task.CompletedTask;

    public async Task DisposeAsync()
    {
        await Task.WhenAll(_nodes.Select(node => node.Node.DisposeAsync().AsTask()));
        _shared?.Selector.Dispose();
        foreach (TestNode node in _nodes)
        {
            await node.CheckNothingIsLeftAsync();
        }
    }

    internal static void UdpOnly(WireOptions options) => options.MaxOpenSockets = 0;

    /// <summary>Makes every message a large one, which an open socket takes.</summary>
    internal static void AllBySocket(WireOptions options) => options.MaxUdpMessageSize = 0;

    /// <summary>Leaves each lane its allowance, and one larger message at a time, so that a sender soon has to wait.</summary>
    internal static void NoBudget(WireOptions options) => options.ReceiveBudget = 0;

    /// <summary>Use with <see cref="ShareOneLoop"/>, or a busy machine could get a healthy peer declared dead.</summary>
    internal static void Impatient(WireOptions options) => (options.DeadAfter, options.Linger) = (TimeSpan.FromSeconds(1.5), TimeSpan.Zero);

    internal static string NewSecret() => Convert.ToBase64String(RandomNumberGenerator.GetBytes(32));

    /// <summary>For what raises no event.</summary>
    internal static async Task Eventually(Func<bool> condition, [CallerArgumentExpression(nameof(condition))] string text = "")
    {
        for (var clock = Stopwatch.StartNew(); !condition(); await Task.Delay(5))
        {
            Assert.True(clock.Elapsed < Patience, $"This never came true: {text}");
        }
    }

    internal static async Task<WireException> FailsWith(WireError error, Task task)
    {
        WireException exception = await Assert.ThrowsAsync<WireException>(() => task.WaitAsync(Patience));
        exception.Error.Should().Be(error, exception.Message);
        return exception;
    }

    internal static Task IsCancelled(Task task) => Assert.ThrowsAnyAsync<OperationCanceledException>(() => task.WaitAsync(Patience));

    /// <summary>Puts the nodes started from here on onto one thread, whose stalls count against none of them.</summary>
    internal SelectorManager ShareOneLoop(int maxOpenSockets = 1024)
    {
        TappedPlatform loop = NewLoop();
        _shared = (new SelectorManager(loop, maxOpenSockets), loop);
        return _shared.Value.Selector;
    }

    internal TestNode Start(params Action<WireOptions>[] changes)
    {
        // No timer runs out unless a test shortens it.
        var options = new WireOptions
        {
            DeadAfter = Patience,
            Linger = TimeSpan.Zero,
            RequestTimeout = TimeSpan.FromHours(1),
            IdleTimeout = TimeSpan.FromHours(1),
            SocketIdleTimeout = TimeSpan.FromHours(1),
            Selector = _shared?.Selector,
        };
        Array.ForEach(changes, change => change(options));
        _nodes.Add(new TestNode(options, _shared?.Loop ?? NewLoop()));
        return _nodes[^1];
    }

    /// <summary>Two nodes with the same options, which have exchanged a message each way.</summary>
    internal async Task<(TestNode Alice, TestNode Bob)> StartPairAsync(params Action<WireOptions>[] changes)
    {
        (TestNode alice, TestNode bob) = (Start(changes), Start(changes));
        await alice.DeliverAsync(bob, Payloads.Numbered(1));
        await bob.DeliverAsync(alice, Payloads.Numbered(1));
        return (alice, bob);
    }

    private TappedPlatform NewLoop() => new(Using is { } backEnd ? BackEnds.Create(backEnd) : Platforms.Create());
}

/// <summary>A fact that fails instead of hanging.</summary>
[AttributeUsage(AttributeTargets.Method)]
public sealed class NodeFactAttribute : FactAttribute
{
    public NodeFactAttribute(bool needsIPv6 = false) => (Timeout, Skip) = (120_000, needsIPv6 && !BackEnds.HasIPv6 ? "Needs IPv6." : null);
}

/// <summary>A theory that fails instead of hanging.</summary>
[AttributeUsage(AttributeTargets.Method)]
public sealed class NodeTheoryAttribute : TheoryAttribute
{
    public NodeTheoryAttribute(bool needsIPv6 = false) =>
        (Timeout, Skip) = (120_000, needsIPv6 && !BackEnds.HasIPv6 ? "Needs IPv6." : null);
}
