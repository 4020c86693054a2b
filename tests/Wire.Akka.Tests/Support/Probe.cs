using System.Threading.Channels;
using Akka.Remote.Transport;

namespace Wire.Akka.Tests.Support;

/// <summary>Collects what an actor is told, or what the transport notifies, for a test to wait on.</summary>
internal sealed class Probe : IHandleEventListener, IAssociationEventListener
{
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    private readonly Channel<object> _items = Channel.CreateUnbounded<object>();

    public void Notify(IHandleEvent ev) => _items.Writer.TryWrite(ev);

    public void Notify(IAssociationEvent ev) => _items.Writer.TryWrite(ev);

    public IActorRef ActorIn(ActorSystem system, string? name = null) => system.ActorOf(Props.Create<Collector>(_items.Writer), name);

    /// <summary>The next item, which must be of this type.</summary>
    public async Task<T> NextAsync<T>() => Assert.IsAssignableFrom<T>(await _items.Reader.ReadAsync().AsTask().WaitAsync(Patience));

    /// <summary>Skips items until one matches.</summary>
    public async Task<T> FindAsync<T>(Func<T, bool> matches)
    {
        using var deadline = new CancellationTokenSource(Patience);
        while (true)
        {
            if (await _items.Reader.ReadAsync(deadline.Token) is T item && matches(item))
            {
                return item;
            }
        }
    }

    private sealed class Collector(ChannelWriter<object> items) : UntypedActor
    {
        protected override void OnReceive(object message) => items.TryWrite(message);
    }
}
