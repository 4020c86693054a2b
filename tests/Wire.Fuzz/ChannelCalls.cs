namespace Wire.Fuzz;

/// <summary>The application's calls for streams and services. Each must end, and fail only as it is documented to.</summary>
internal sealed class ChannelCalls : IDisposable
{
    private static readonly string[] Names = ["files", "echo", "slow", "other"];
    private static readonly byte[] Bytes = new byte[255 * 255 * 2];

    private readonly MockApplication _app;
    private readonly RawPeer _peer;
    private readonly List<Task> _calls = [];
    private readonly Dictionary<(WireStream, Call), Task> _last = [];
    private readonly HashSet<WireStream> _completed = [];
    private readonly HashSet<string> _listeners = [Names[0]];
    private CancellationTokenSource _cancellation = new();

    public ChannelCalls(MockNode node, RawPeer peer)
    {
        (_app, _peer) = (new MockApplication(node), peer);
        _app.Listen(Names[0]);
        _app.Serve(Names[1], AnswerAsync);
        _app.ServeSlowly(Names[2]);
    }

    /// <summary>A step's first byte. Its second picks a name, or a stream for those from <see cref="Read"/> on.</summary>
    public enum Call : byte
    {
        Listen,
        Serve,
        Withdraw,
        Accept,
        Open,
        Send,
        Request,
        Cancel,
        Release,
        Close,
        Read,
        Write,
        Complete,
        Abort,
        Dispose,
        Count,
    }

    public static string NameOf(int number) => Names[number % Names.Length];

    public void Make(Step step)
    {
        var call = (Call)(step[0] % (int)Call.Count);
        if (call < Call.Read)
        {
            Make(call, NameOf(step[1]), step);
        }
        else if (_app.Streams.Count > 0 && _app.Streams[step[1] % _app.Streams.Count] is { CanRead: true } stream)
        {
            Make(call, stream, step);
        }
    }

    /// <summary>Lets go of everything while the node still runs, since only its loop gives memory back.</summary>
    public void Dispose()
    {
        _calls.AddRange(_app.Streams.SelectMany(stream => (Task[])[stream.ReadsClosed, stream.WritesClosed]));
        _app.Dispose();
        _cancellation.Dispose();
    }

    /// <summary>Once the node has stopped.</summary>
    public void CheckThatAllHaveEnded()
    {
        if (!_calls.TrueForAll(call => call.IsCompleted))
        {
            throw new InvalidOperationException("A call has outlasted its node.");
        }

        if (_calls.Select(call => call.Exception?.InnerException).FirstOrDefault(IsUnexpected) is { } error)
        {
            throw new InvalidOperationException("A call failed in a way that is not documented.", error);
        }
    }

    private static bool IsUnexpected(Exception error) => error
        is not (null or WireException or IOException { InnerException: WireException })
        and not ObjectDisposedException { ObjectName: "Wire.WireListener" };

    /// <summary>The payload's first byte says how.</summary>
    private static async ValueTask AnswerAsync(WireMessage message, CancellationToken token)
    {
        try
        {
            await ((message.IsRequest ? message.Payload.ToArray() : [0]) switch
            {
                [0, ..] => default,
                [1, ..] => message.RefuseAsync("no", token),
                _ => message.ReplyAsync(message.Payload, token),
            });
        }
        catch (WireException)
        {
            // The caller has gone.
        }
    }

    private void Make(Call call, string name, Step step)
    {
        switch (call)
        {
            case Call.Listen when !_app.Has(name):
                _app.Listen(name);
                _listeners.Add(name);
                break;
            case Call.Serve when !_app.Has(name):
                _app.Serve(name, AnswerAsync);
                break;
            case Call.Withdraw when _app.Has(name):
                _app.Withdraw(name);
                _listeners.Remove(name);
                break;
            case Call.Accept when _listeners.Contains(name):
                _calls.AddRange(Enumerable.Range(0, 1 + (step[2] % 40)).Select(_ => _app.Accept(name)));
                break;
            case Call.Open:
                _calls.Add(_app.Open(_peer.Handle, name));
                break;
            case Call.Send:
                _peer.Handle.Service(name).TrySend(Bytes.AsSpan(0, step[2] * step[2]));
                break;
            case Call.Request:
                _calls.Add(_peer.Handle.Service(name).RequestAsync(Bytes.AsMemory(0, step[2]), _cancellation.Token).AsTask());
                break;
            case Call.Cancel:
                _app.Run(_cancellation.Cancel);
                _cancellation = new CancellationTokenSource();
                break;
            case Call.Release:
                _app.Release();
                break;
            case Call.Close:
                _calls.Add(_peer.Handle.CloseAsync());
                break;
        }
    }

    private void Make(Call call, WireStream stream, Step step)
    {
        bool isFree = _last.GetValueOrDefault((stream, call)) is not { IsCompleted: false };
        Memory<byte> bytes = Bytes.AsMemory(0, step[2] * step[2] * 2);
        switch (call)
        {
            case Call.Read when isFree:
                _calls.Add(_last[(stream, call)] = stream.ReadAsync(bytes, _cancellation.Token).AsTask());
                break;
            case Call.Write when isFree && !_completed.Contains(stream):
                _calls.Add(_last[(stream, call)] = stream.WriteAsync(bytes, _cancellation.Token).AsTask());
                break;
            case Call.Complete:
                _completed.Add(stream);
                stream.CompleteWrites();
                break;
            case Call.Abort:
                stream.Abort((WireAbortDirection)(1 + (step[2] % 3)), step[3]);
                break;
            case Call.Dispose:
                stream.Dispose();
                break;
        }
    }
}
