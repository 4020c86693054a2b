using Wire.Protocol;

namespace Wire.Testing.Tests.Randomized;

/// <summary>Checks promises 1 and 2: once, whole and in order, and nothing vanishes.</summary>
internal sealed class Ledger(Simulation simulation, Verdict verdict, History history)
{
    private readonly List<Letter> _letters = [];
    private readonly Dictionary<(Life From, Life To, int Lane, string Service), Letter> _lastDelivered = [];
    private readonly Dictionary<(Life From, Member To, int Lane, string Service), Letter> _lastHandedBack = [];

    public IEnumerable<Letter> Outstanding =>
        _letters.Where(letter => letter is { Kind: Kind.Message, IsAccepted: not false, IsDelivered: false, IsHandedBack: false });

    public Letter Write(Kind kind, Life from, Member to, int lane, int size, string service = null, Handling handling = default)
    {
        var letter = new Letter(_letters.Count, kind, from, to, lane, size)
        {
            SentAt = simulation.Elapsed,
            InTouchAt = history.InTouchAt(from, to),
            Service = service,
            Handling = handling,
            ServedAt = _lastDelivered.GetValueOrDefault((from, to.Current, lane, service))?.SentAt ?? from.StartedAt,
        };
        _letters.Add(letter);
        simulation.Log($"send {letter}");
        return letter;
    }

    public Letter Delivered(Life at, NodeId from, int lane, bool isRequest, ReadOnlySpan<byte> payload, string service = null)
    {
        if (Identify(payload, $"received by {at}") is not { } letter)
        {
            return null;
        }

        simulation.Log($"{at} receives {letter}");
        if ((letter.To, letter.From.Node.Id, letter.Lane, letter.Service, letter.Kind == Kind.Request)
            != (at.Member, from, lane, service, isRequest))
        {
            verdict.Fail("Whole", $"{letter} reached {at} on lane {lane} or '{service}' from {from}, with IsRequest {isRequest}");
        }

        if (letter.IsDelivered)
        {
            verdict.Fail("Once", $"{letter} was delivered twice");
        }
        else if (letter.Kind != Kind.Unreliable)
        {
            CheckOrder(letter, at);
        }

        letter.IsDelivered = true;
        history.Exchanged(letter, at);
        verdict.Reach(service is null ? $"delivered {letter.Kind}" : $"handled {letter.Kind}");
        verdict.Reach("handled for the node itself", service is not null && letter.From == at ? 1 : 0);
        CheckFate(letter);
        return letter;
    }

    public void HandedBack(Life at, UndeliveredEventArgs undelivered)
    {
        if (Identify(undelivered.Payload.Span, $"handed back at {at}") is not { } letter)
        {
            return;
        }

        simulation.Log($"{at} gets back {letter}: {undelivered.Error.Error}, may have arrived: {undelivered.MayHaveArrived}");
        if (letter.IsHandedBack
            || (letter.Kind, letter.From, letter.To.Address.Id, letter.Lane, letter.Service)
                != (Kind.Message, at, undelivered.To.Id, undelivered.Lane, undelivered.Service))
        {
            verdict.Fail("Handed back once", $"{letter} came back again, or to the wrong place");
        }

        var line = (at, letter.To, letter.Lane, letter.Service);
        if (_lastHandedBack.TryGetValue(line, out var last) && last.Number > letter.Number)
        {
            verdict.Fail("In order", $"{letter} came back after {last}");
        }

        _lastHandedBack[line] = letter;
        letter.IsHandedBack = true;
        verdict.Reach("handed back from a service, may have arrived", letter.Service is not null && undelivered.MayHaveArrived ? 1 : 0);
        letter.CertainlyDidNotArrive = !undelivered.MayHaveArrived;
        verdict.Reach(undelivered.MayHaveArrived ? "handed back, may have arrived" : "handed back, did not arrive");
        history.Judge(letter, undelivered.Error);
        CheckFate(letter);
    }

    public void Refused(Letter letter)
    {
        letter.IsAccepted = false;
        CheckFate(letter);
    }

    public void Flushed(Letter letter)
    {
        letter.IsFlushed = true;
        CheckFate(letter);
    }

    /// <summary>For when every node has stopped and every reader has finished.</summary>
    public void Close()
    {
        if (Outstanding.FirstOrDefault() is { } letter)
        {
            verdict.Fail("Nothing vanishes", $"{letter} was neither delivered nor handed back");
        }
    }

    private void CheckOrder(Letter letter, Life at)
    {
        var line = (letter.From, at, letter.Lane, letter.Service);
        if (!_lastDelivered.TryGetValue(line, out var last) || last.Number < letter.Number)
        {
            _lastDelivered[line] = letter;
        }
        else if (letter is not { Kind: Kind.Request, Service: not null })
        {
            // A service's request runs beside what follows it, so it alone may be overtaken.
            verdict.Fail("In order", $"{letter} came after {last}");
        }
    }

    private void CheckFate(Letter letter)
    {
        if (letter.IsAccepted == false && (letter.IsDelivered || letter.IsHandedBack))
        {
            verdict.Fail("Refused means not queued", $"{letter} was refused or cancelled, and still went");
        }

        if (letter.IsDelivered && letter.CertainlyDidNotArrive)
        {
            verdict.Fail("MayHaveArrived", $"{letter} arrived, but its sender was told that it did not");
        }

        if (letter.IsFlushed && letter.IsHandedBack)
        {
            verdict.Fail("Flush", $"{letter} was handed back, but the flush that covered it succeeded");
        }
    }

    private Letter Identify(ReadOnlySpan<byte> payload, string where)
    {
        var letter = payload.Length >= Letter.MinSize ? _letters.ElementAtOrDefault(BitConverter.ToInt32(payload)) : null;
        if (letter?.Matches(payload) == true)
        {
            return letter;
        }

        verdict.Fail("Whole", $"nobody sent the {payload.Length} bytes {where}");
        return null;
    }
}
