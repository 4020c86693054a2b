using System.Reflection;

namespace Wire.Release1.Mixing;

/// <summary>Calls that release 1 lacks. They go by reflection, since this program is compiled against it.</summary>
internal static class NewerCalls
{
    public static Task CloseAsync(WireNodeHandle peer) => (Task)Call(peer, "CloseAsync", CancellationToken.None);

    public static Task JoinAsync(WireNode node) => (Task)Call(node, "JoinAsync", CancellationToken.None);

    public static void Set(WireOptions options, string name, object value) =>
        typeof(WireOptions).GetProperty(name).SetValue(options, value);

    /// <summary>A timeout or a silence would fail these calls with another error.</summary>
    public static async Task CheckUnsupportedAsync(WireNodeHandle oldPeer)
    {
        object service = Call(oldPeer, "Service", "service");
        object[] calls =
        [
            Call(oldPeer, "OpenStreamAsync", "stream", CancellationToken.None),
            Call(service, "RequestAsync", new ReadOnlyMemory<byte>([1]), CancellationToken.None),
        ];
        foreach (object call in calls)
        {
            WireException refusal = await Check.ThrowsAsync<WireException>(() => (Task)Call(call, "AsTask"));
            Check.Equal("Unsupported", refusal.Error.ToString());
        }
    }

    private static object Call(object target, string method, params object[] arguments) => target.GetType()
        .GetMethod(method, Type.GetTypeArray(arguments))
        .Invoke(target, BindingFlags.DoNotWrapExceptions, binder: null, arguments, culture: null);
}
