using Microsoft.Extensions.Logging.Abstractions;
using Wire.Node;
using Wire.Primitives;
using Wire.Security;
using Wire.Selector;
using Wire.Tests.Hostile;

namespace Wire.Tests.Harness;

/// <summary>A loop and a context in memory, for testing a part with no node around it.</summary>
internal sealed class Bench
{
    public Bench(WireOptions options = null)
    {
        Settings settings = OptionsReader.Read(options ?? new(), Platform);
        Context = new NodeContext(new EventLoop(Platform), settings, NullLogger.Instance);
        Task = new IdleTask(Context.Loop);
    }

    public MockPlatform Platform { get; } = new(seed: 1);

    public NodeContext Context { get; }

    /// <summary>For parts that wake their owner. The test runs them itself.</summary>
    public LoopTask Task { get; }

    /// <summary>The secrets of a handshake's two sides.</summary>
    public static (SessionSecrets, SessionSecrets) SharedSecrets()
    {
        Secret forth = Secret.From(new byte[Secret.Size]).Derive("forth"u8, []), back = forth.Derive("back"u8, []);
        return (new SessionSecrets(forth, back), new SessionSecrets(back, forth));
    }

    private sealed class IdleTask(EventLoop loop) : LoopTask(loop)
    {
        internal override long Run(long now) => Time.Never;

        internal override void OnFault(Exception exception) => Assert.Fail(exception.ToString());
    }
}
