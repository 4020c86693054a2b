using System.Diagnostics;
using System.Globalization;
using System.Text;
using Wire.Node.Services;

namespace Wire.Tests.Golden;

/// <summary>A script's steps for streams and services.</summary>
internal sealed class ChannelSteps(ScriptedPlatform platform) : IDisposable
{
    private readonly Dictionary<string, WireListener> _listeners = [];
    private readonly Queue<Call> _calls = new();
    private readonly CancellationTokenSource _cancellation = new();
    private WireStream _stream;
    private Call _call;
    private Task _request;
    private Activity _trace;

    /// <summary>The peer of the last stream that was accepted, or of the last message that was handled.</summary>
    public WireNodeHandle Peer { get; private set; }

    public WireMessage? Request => _call?.Message;

    public void Dispose()
    {
        _trace?.Dispose();
        _cancellation.Dispose();
    }

    public bool TryAct(string[] words, WireNode node)
    {
        switch (words)
        {
            case ["listen", var name]:
                _listeners.Add(name, node.Listen(name));
                return true;
            case ["accept", var name]:
                _stream = Finish(_listeners[name].AcceptAsync().AsTask());
                Peer = _stream.Peer;
                return true;
            case ["stream", var name]:
                _stream = Finish(Peer.OpenStreamAsync(name).AsTask());
                return true;
            case ["write", var text]:
                _stream.Write(Encoding.ASCII.GetBytes(text));
                return true;
            case ["complete"]:
                _stream.CompleteWrites();
                return true;
            case ["abort", var direction, var code]:
                _stream.Abort(Enum.Parse<WireAbortDirection>(direction), long.Parse(code, CultureInfo.InvariantCulture));
                return true;
            case ["serve", var name]:
                node.Serve(name, Handle);
                return true;
            case ["refuse", var reason]:
                _call.Done.SetException(new RequestRefusedException(reason));
                return true;
            case ["throw"]:
                _call.Done.SetException(new InvalidOperationException("This text stays here."));
                return true;
            case ["unreadable"]:
                _call.Done.SetException(new UnreadablePayloadException(new FormatException()));
                return true;
            case ["tell", var name, var text]:
                Assert.True(Peer.Service(name).TrySend(Encoding.ASCII.GetBytes(text)));
                return true;
            case ["trace", var parent, var state]:
                _trace = new Activity("script") { TraceStateString = state }.SetParentId(parent).Start();
                return true;
            case ["ask", var name, var text]:
                _request = Peer.Service(name).RequestAsync(Encoding.ASCII.GetBytes(text), _cancellation.Token).AsTask();
                return true;
            case ["cancel"]:
                _cancellation.Cancel();
                return true;
            default:
                return false;
        }
    }

    public bool TryCheck(string[] words)
    {
        switch (words)
        {
            case ["read", .. var text]:
                byte[] buffer = new byte[100];
                int count = Finish(_stream.ReadAsync(buffer).AsTask());
                Assert.Equal(string.Concat(text), Encoding.ASCII.GetString(buffer, 0, count));
                return true;
            case ["written"]:
                Task written = _stream.WritesClosed;
                Await(() => written.IsCompletedSuccessfully);
                return true;
            case ["cut", var direction, .. var expected]:
                var cause = (WireException)FailureOf(direction == "Read" ? _stream.ReadsClosed : _stream.WritesClosed).InnerException;
                Assert.Equal(string.Join(' ', expected), $"{cause.Error} {cause.ApplicationErrorCode}".TrimEnd());
                return true;
            case ["handled", var kind, var name, var text]:
                Await(() => _calls.TryDequeue(out _call));
                WireMessage message = _call.Message;
                Peer = message.From;
                Assert.Equal(
                    (kind, name, text),
                    (message.IsRequest ? "request" : "message", message.Service, Encoding.ASCII.GetString(message.Payload.Span)));
                return true;
            case ["traced", .. var expected]:
                Activity seen = _call.Activity;
                Assert.Equal(
                    string.Join(' ', expected), $"{seen.TraceId} {seen.ParentSpanId} {seen.ActivityTraceFlags} {seen.TraceStateString}");
                return true;
            case ["cancelled"]:
                Assert.True(_call.Token.IsCancellationRequested, "The handler's token is not cancelled.");
                return true;
            case ["failed", .. var expected]:
                var error = (WireException)FailureOf(_request);
                Assert.Equal(string.Join(' ', expected), $"{error.Error} {error.Reason}".TrimEnd());
                return true;
            default:
                return false;
        }
    }

    /// <summary>A request's handler runs until the script ends it.</summary>
    private ValueTask Handle(WireMessage message, CancellationToken token)
    {
        var call = new Call(message, Activity.Current, new TaskCompletionSource(), token);
        _calls.Enqueue(call);
        return message.IsRequest ? new ValueTask(call.Done.Task) : default;
    }

    private void Await(Func<bool> condition) => Assert.True(platform.RunUntil(condition), "It never happened.");

    private T Finish<T>(Task<T> task)
    {
        Await(() => task.IsCompleted);
        return task.Result;
    }

    private Exception FailureOf(Task task)
    {
        Await(() => task.IsFaulted);
        return task.Exception.InnerException;
    }

    private sealed record Call(WireMessage Message, Activity Activity, TaskCompletionSource Done, CancellationToken Token);
}
