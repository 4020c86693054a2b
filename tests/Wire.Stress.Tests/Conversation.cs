using System.Buffers.Binary;

namespace Wire.Stress.Tests;

/// <summary>One attempt to open a stream, and all that became of it.</summary>
internal sealed class Conversation
{
    private readonly Round _round;
    private readonly Link _link;
    private readonly string _name;
    private readonly long _began = Moment.Now();
    private NodeRun? _acceptor;

    public Conversation(Round round, Link link, string name)
    {
        (_round, _link, _name) = (round, link, name);
        (Out, Back) = (new Flow($"{this}, outward"), new Flow($"{this}, back"));
        round.Conversations[_began] = this;
    }

    public Flow Out { get; }

    public Flow Back { get; }

    public async Task RunAsync(CancellationToken token)
    {
        WireStream stream = await OpenAsync(token);
        var user = new StreamUser(_round, _link.From, stream, Out, Back);
        byte[] greeting = new byte[sizeof(long)];
        BinaryPrimitives.WriteInt64BigEndian(greeting, _began);
        try
        {
            await stream.WriteAsync(greeting, CancellationToken.None);
        }
        catch (IOException failure)
        {
            user.OnFailure(failure, Out);
        }

        await user.RunAsync();
    }

    public void OnAccepted(NodeRun acceptor, WireStream stream)
    {
        bool isFirst = Interlocked.Exchange(ref _acceptor, acceptor) is null;
        if (!isFirst || (acceptor.Member, stream.Peer.Id, stream.Service) != (_link.To, _link.From.Node.Id, _name))
        {
            _round.Report.Fail($"{this} was accepted twice, or by {acceptor} as '{stream.Service}' from {stream.Peer}.");
        }

        _round.Report.Count(_link.IsToSelf ? Occurrence.StreamToSelf : Occurrence.StreamAccepted);
    }

    /// <summary>For when both ends have finished.</summary>
    public IEnumerable<string> FindFaults()
    {
        if (_acceptor is not null && (Out.WasRefused || Back.WasRefused))
        {
            yield return $"{this} was both accepted and refused.";
        }

        if (_began > _acceptor?.RefusingSince && !_link.IsToSelf)
        {
            yield return $"{this} was taken after StopReceivingAsync.";
        }

        foreach (string fault in Out.FindFaults().Concat(Back.FindFaults()))
        {
            yield return fault;
        }
    }

    public override string ToString() => $"Stream {_began} ('{_name}', {_link})";

    private async Task<WireStream> OpenAsync(CancellationToken token)
    {
        try
        {
            return await _link.Handle.OpenStreamAsync(_name, token);
        }
        catch (OperationCanceledException)
        {
            _round.Report.Count(Occurrence.OpenCancelled);
            throw;
        }
    }
}
