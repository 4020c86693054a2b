using Wire.Handshakes;
using Wire.Peers;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile;

public sealed class EarlyDataTests : IDisposable
{
    private readonly MockNode _node;
    private readonly RawPeer _peer;
    private bool _admits = true;

    public EarlyDataTests()
    {
        _node = new MockNode(new WireOptions { MaxOpenSockets = 0, Admit = _ => _admits });
        _peer = Capable(1);
    }

    private Responder Responder => _node.Local.Handshakes.Responder;

    public void Dispose() => _node.Dispose();

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void Packet_that_overtakes_its_third_flight_gets_no_answer_and_is_read_once_and_only_if_admitted(bool admits)
    {
        _admits = admits;
        byte[] third = ThirdFlight(_peer), early = Message(_peer);

        _node.Exchange(_peer.Endpoint, early).Should().BeEmpty();
        _node.Exchange(_peer.Endpoint, early.WithBitFlipped((8 * early.Length) - 1)).Should().BeEmpty();
        _node.ReadAll().Should().BeEmpty();
        VerdictFor(_peer, third).Outcome.Should().Be(admits ? Outcome.Accepted : Outcome.NotAdmitted);
        _node.ReadAll().Should().HaveCount(admits ? 1 : 0);

        _admits = true;
        _node.Deliver(_peer.Endpoint, third);
        _node.Exchange(_peer.Endpoint, early).Should().NotContain(packet => packet[0] == (byte)PacketType.UnknownAssociation);
        _node.ReadAll().Should().BeEmpty();
        Responder.EarlyPackets.Bytes.Should().Be(0);
    }

    [Fact]
    public void Packet_from_another_address_than_the_handshakes_is_not_kept()
    {
        byte[] third = ThirdFlight(_peer);

        _node.Deliver(MockNode.EndpointOf(99), Message(_peer));
        _node.Deliver(_peer.Endpoint, third);

        _peer.IsAssociated.Should().BeTrue();
        _node.ReadAll().Should().BeEmpty();
    }

    [Fact]
    public void Handshakes_that_never_finish_hold_bounded_memory_and_leave_room_for_an_honest_one()
    {
        for (int number = 2; number < 22; number++)
        {
            RawPeer hoarder = Capable(number);
            ThirdFlight(hoarder);
            int before = Responder.EarlyPackets.Bytes;
            for (int count = 0; count < 100; count++)
            {
                _node.Deliver(hoarder.Endpoint, hoarder.Seal(new byte[1_100]));
            }

            Responder.EarlyPackets.Bytes.Should().BeLessThanOrEqualTo(before + EarlyPackets.MaxBytesPerHandshake);
        }

        Responder.EarlyPackets.Bytes.Should().BeInRange(EarlyPackets.MaxBytes / 2, EarlyPackets.MaxBytes);
        byte[] third = ThirdFlight(_peer);
        _node.Deliver(_peer.Endpoint, Message(_peer, size: 30_000));
        _node.Deliver(_peer.Endpoint, third);
        _node.ReadAll().Should().ContainSingle();

        _node.Platform.Advance(_node.Local.Settings.DeadAfter);
        Responder.EarlyPackets.Bytes.Should().Be(0);
    }

    [Fact]
    public void Third_flight_that_comes_after_the_node_said_that_nothing_arrived_is_not_accepted()
    {
        byte[] late = ThirdFlight(_peer), early = Message(_peer);
        var question = new EarlyQuestion(_peer.AssociationId, Mark: 0);

        Ask(question).Note.Answer.Should().Be(new EarlyAnswer(question.AssociationId, NothingArrived: true));
        _peer.Send(Frame.Of(FrameType.Close, (long)CloseReason.Closed));
        _node.Deliver(_peer.Endpoint, late);
        _node.Deliver(_peer.Endpoint, early);

        _node.ReadAll().Should().BeEmpty();
    }

    [Fact]
    public void Node_that_may_have_forgotten_an_association_does_not_say_that_nothing_arrived()
    {
        for (int id = 1; id <= EndedAssociations.Capacity + 1; id++)
        {
            Responder.Ended.Add(id, peer: default, age: default);
        }

        Ask(new EarlyQuestion(1, Mark: 0)).Note.Answer.NothingArrived.Should().BeFalse("it has dropped out of the list");
        Ask(new EarlyQuestion(2, Mark: 1)).Note.Answer.NothingArrived.Should().BeFalse("it is in the list");
        Ask(new EarlyQuestion(-7, Mark: 1)).Note.Answer.NothingArrived.Should().BeTrue("the list goes back far enough");
    }

    [Fact]
    public void Other_peers_associations_do_not_make_the_node_doubt_a_handshake_that_it_still_remembers()
    {
        ThirdFlight(_peer);
        var question = new EarlyQuestion(_peer.AssociationId, Mark: 0);

        EndMoreAssociationsThanAreRemembered();

        Ask(question).Note.Answer.NothingArrived.Should().BeTrue();
        Ask(question).Note.Answer.NothingArrived.Should().BeTrue("the first answer may be lost");
    }

    [Theory]
    [InlineData(false, false)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    public void First_message_that_is_held_up_on_the_path_is_not_delivered_after_a_later_one(bool restarts, bool isForgotten)
    {
        using var sender = new MockNode(new WireOptions { Linger = TimeSpan.Zero }, number: 2);
        using var restarted = new MockNode(number: 2, run: 1);
        (Endpoint from, Endpoint to) = (sender.Local.Local, _node.Local.Local);
        sender.Node.GetHandle(_node.Node.Address).TrySend([1]);
        sender.Platform.Settle();
        byte[][] heldUp = sender.Exchange(to, _node.Exchange(from, sender.TakeSentTo(to).Single()).Single());
        _ = sender.Node.GetHandle(_node.Node.Address).CloseAsync();
        sender.Platform.Settle();
        sender.Sent.Clear();

        MockNode later = restarts ? restarted : sender;
        var cable = new Cable(_node, later);
        cable.Send(later, _node, [2]);
        _ = later.Node.GetHandle(_node.Node.Address).CloseAsync();
        cable.RunUntil(() => _node.Local.Peers.Active.Count == 0);
        if (isForgotten)
        {
            EndMoreAssociationsThanAreRemembered();
        }

        Array.ForEach(heldUp, packet => _node.Deliver(from, packet));

        _node.ReadAll().Should().BeEmpty();
        cable.Send(later, _node, [3]);
    }

    [Fact]
    public void Caller_whose_new_handshake_overtakes_its_close_is_accepted()
    {
        _peer.Associate();
        RawPeer again = Capable(1);
        (again.DialId, again.Info) = (9, again.Info with { Generation = 2 });
        byte[] third = ThirdFlight(again);

        _peer.Send(Frame.Of(FrameType.Close, (long)CloseReason.Closed));

        VerdictFor(again, third).Outcome.Should().Be(Outcome.Accepted);
    }

    [Fact]
    public void Dial_that_doubts_an_association_does_not_go_on_with_a_connects_handshake()
    {
        Peer peer = _peer.Associate().Handle.Peer;
        RawPeer answerer = Capable(1);
        _admits = false;
        _ = _node.Node.ConnectAsync(_peer.Endpoint.ToString());
        _node.Platform.Settle();
        byte[] info = (answerer.Info with { AssociationId = 7 }).ToBytes();
        _node.Enqueue(_peer.Endpoint, answerer.SecondFlight(_node.TakeSentTo(_peer.Endpoint).Single(), info));
        _node.Platform.Turn();
        peer.Calls.Connects.IsEmpty.Should().BeFalse("the connect has learnt the id");

        byte[] first = _node.Exchange(_peer.Endpoint, Packet.Create(PacketType.UnknownAssociation, _peer.AssociationId, []))
            .Single(packet => Packet.TypeOf(packet) == PacketType.FirstFlight);
        Answer(answerer, first, associationId: 7);

        _node.Log.Should().NotContain(line => line.Exception != null);
    }

    [Theory]
    [InlineData("capable", true)]
    [InlineData("version 1", false)]
    [InlineData("wrong id", false)]
    [InlineData("not admitted", false)]
    [InlineData("two endpoints", false)]
    public void Message_leaves_early_only_for_the_right_capable_node_on_a_proven_path(string peer, bool leaves)
    {
        _admits = peer != "not admitted";
        RawPeer answerer = peer switch { "wrong id" => Capable(2), "version 1" => new RawPeer(_node), _ => _peer };
        if (peer == "two endpoints")
        {
            _node.Node.GetHandle(new NodeAddress(_peer.Id, MockNode.EndpointOf(99)));
        }

        _peer.Handle.TrySend([1]);
        _node.Platform.Settle();
        byte[][] sent = Answer(answerer, _node.TakeSentTo(_peer.Endpoint)[0], associationId: 7);

        sent.Any(packet => packet[0] == (byte)PacketType.Transport).Should().Be(leaves);
    }

    [Fact]
    public void Forged_claim_that_an_early_association_is_unknown_ends_nothing()
    {
        byte[] third = SendEarly();

        _node.Exchange(_peer.Endpoint, Packet.Create(PacketType.UnknownAssociation, 7, [])).Should().BeEmpty();
        _node.Deliver(_peer.Endpoint, _peer.Verdict(third, Outcome.Accepted));

        _peer.Handle.Peer.Association.Id.Should().Be(7);
        _node.Undelivered.Should().BeEmpty();
    }

    [Fact]
    public void Packet_that_stands_in_for_the_verdict_still_makes_the_peers_older_dial_stale()
    {
        RawPeer dialling = Capable(1);
        dialling.Info = dialling.Info with { Generation = 5 };
        byte[] older = ThirdFlight(dialling);
        _peer.Verdict(SendEarly(), Outcome.Accepted);

        _peer.Send(Frame.Ping);
        _node.Sent.Clear();

        VerdictFor(dialling, older).Outcome.Should().Be(Outcome.Crossed);
        _peer.Handle.Peer.Association.Id.Should().Be(7);
    }

    [Fact]
    public void Peer_that_keeps_asking_does_not_make_the_dial_spin()
    {
        byte[] third = SendEarly();
        var asks = new EarlyNote(new EarlyQuestion(9, 0), default);

        byte[] first = _node.Exchange(_peer.Endpoint, _peer.Verdict(third, Outcome.Crossed, asks)).Single();
        third = Answer(_peer, first, associationId: 8).Single();
        _node.Deliver(_peer.Endpoint, _peer.Verdict(third, Outcome.Crossed, asks));
        _node.Platform.Advance(Time.Second);

        _node.Sent.Should().BeEmpty();
        _node.Platform.Advance(_node.Local.Settings.DeadAfter);
        _node.Undelivered.Should().ContainSingle().Which.MayHaveArrived.Should().BeFalse();
    }

    [Fact]
    public void Peer_that_answers_crossed_is_not_silent_but_cannot_hold_a_message_for_ever()
    {
        long deadAfter = _node.Local.Settings.DeadAfter;
        _node.Deliver(_peer.Endpoint, _peer.Verdict(SendEarly(), Outcome.Crossed));

        AnswerEveryDial(Outcome.Crossed, until: () => _node.Undelivered.Count > 0).Should().BeInRange(deadAfter * 3 / 2, deadAfter * 2);

        _node.Undelivered.Should().ContainSingle().Which.MayHaveArrived.Should().BeFalse();
    }

    [Fact]
    public void Peer_that_answers_crossed_does_not_stay_suspected_when_the_call_has_gone()
    {
        using var cancellation = new CancellationTokenSource();
        _ = _peer.Handle.PingAsync(cancellation.Token);
        _node.Platform.Settle();
        _node.Platform.Advance(_node.Local.Settings.DeadAfter / 2);
        _peer.Handle.Liveness.Should().Be(Liveness.Suspected);
        AnswerEveryDial(Outcome.Crossed, until: () => _peer.Handle.Peer.Dial is { HasSentThirdFlight: false, QuietAt: Time.Never });

        cancellation.Cancel();
        _node.Platform.Advance(2 * _node.Local.Settings.DeadAfter);

        _peer.Handle.Liveness.Should().Be(Liveness.Dead);
    }

    [Fact]
    public void Peer_that_claims_an_association_which_was_not_named_cannot_hold_a_message_for_ever()
    {
        _peer.Info = _peer.Info with { Features = Features.None };
        _peer.Handle.TrySend([1]);

        AnswerEveryDial(Outcome.StillAssociated, until: () => _node.Undelivered.Count > 0);

        _node.Undelivered.Should().ContainSingle().Which.MayHaveArrived.Should().BeFalse();
    }

    [Fact]
    public void Peer_that_claims_the_early_association_of_another_run_cannot_hold_a_message_for_ever()
    {
        SendEarly();
        _peer.Info = _peer.Info with { Epoch = _peer.Info.Epoch + 1 };

        AnswerEveryDial(Outcome.StillAssociated, until: () => _node.Undelivered.Count > 0);

        _node.Undelivered.Should().ContainSingle().Which.MayHaveArrived.Should().BeTrue();
    }

    [Fact]
    public void Message_arrives_once_though_every_verdict_is_lost()
    {
        using var other = new MockNode(number: 2);
        var cable = new Cable(_node, other) { Copies = datagram => datagram.Bytes[0] == (byte)PacketType.Verdict ? 0 : 2 };

        cable.Send(_node, other, [1]);

        cable.Seen.Select(seen => (PacketType)seen.Datagram.Bytes[0])
            .Should().Contain(PacketType.Verdict).And.NotContain(PacketType.UnknownAssociation);
    }

    private static byte[] Message(RawPeer peer, int size = 1) => peer.Seal(peer.Next(Frame.Message(new byte[size])));

    /// <summary>Returns how long it took, which is at most three times <c>DeadAfter</c>.</summary>
    private long AnswerEveryDial(Outcome outcome, Func<bool> until)
    {
        long waited = 0;
        for (int id = 8; !until() && waited < 3 * _node.Local.Settings.DeadAfter; waited += Time.Second / 10)
        {
            _node.Platform.Advance(Time.Second / 10);
            if (_node.TakeSentTo(_peer.Endpoint).LastOrDefault(packet => Packet.TypeOf(packet) == PacketType.FirstFlight) is { } first)
            {
                _node.Deliver(_peer.Endpoint, _peer.Verdict(Answer(_peer, first, id++).Single(), outcome));
            }
        }

        return waited;
    }

    private RawPeer Capable(int number)
    {
        var peer = new RawPeer(_node, number);
        peer.Info = peer.Info with { Features = Features.EarlyData };
        return peer;
    }

    private void EndMoreAssociationsThanAreRemembered()
    {
        RawPeer other = Capable(3);
        for (int count = 0; count <= EndedAssociations.Capacity; count++)
        {
            other.AssociateWithoutNoise().Send(Frame.Of(FrameType.Close, (long)CloseReason.Closed));
        }
    }

    private byte[] ThirdFlight(RawPeer peer, EarlyNote note = default) =>
        peer.ThirdFlight(_node.Exchange(peer.Endpoint, peer.FirstFlight()).Single(), [.. peer.Info.ToBytes(), .. note.ToBytes()]);

    private Verdict VerdictFor(RawPeer peer, byte[] third)
    {
        Verdict.TryOpen(_node.Exchange(peer.Endpoint, third)[0], peer.Secrets, out Verdict verdict).Should().BeTrue();
        return verdict;
    }

    private Verdict Ask(EarlyQuestion question)
    {
        _peer.DialId++;
        _peer.Info = _peer.Info with { Generation = _peer.Info.Generation + 1 };
        return VerdictFor(_peer, ThirdFlight(_peer, new EarlyNote(question, default)));
    }

    private byte[][] Answer(RawPeer answerer, byte[] first, long associationId) => _node.Exchange(
        _peer.Endpoint, answerer.SecondFlight(first, (answerer.Info with { AssociationId = associationId }).ToBytes()));

    /// <summary>Has the node send a message early, in association 7. Returns its third flight.</summary>
    private byte[] SendEarly()
    {
        _peer.Handle.TrySend([1]);
        _node.Platform.Settle();
        byte[][] sent = Answer(_peer, _node.TakeSentTo(_peer.Endpoint).Single(), associationId: 7);
        sent.Select(packet => Packet.TypeOf(packet)).Should().Equal(PacketType.ThirdFlight, PacketType.Transport);
        return sent[0];
    }
}
