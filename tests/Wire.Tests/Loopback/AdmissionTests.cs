using Microsoft.Extensions.Logging;
using Wire.Tests.Harness;
using static Wire.Tests.Harness.Payloads;

namespace Wire.Tests.Loopback;

public class AdmissionTests : NodeTest
{
    [NodeFact]
    public async Task Message_for_one_id_never_reaches_a_node_with_another()
    {
        (TestNode alice, TestNode bob) = (Start(), Start());
        NodeAddress wanted = bob.Address with { Id = NodeKey.Generate().Id };

        await alice.Node.GetHandle(wanted).SendAsync(Make(1));

        await ExpectRefusedAsync(alice, bob, WireError.WrongPeer, bob.Address.ToString());
        await FailsWith(WireError.WrongPeer, alice.Node.ConnectAsync(wanted.ToString()));
        await alice.DeliverAsync(bob, Make(2));
    }

    [NodeFact]
    public async Task Holders_of_the_secret_talk_on_both_carriers()
    {
        string secret = NewSecret();
        TestNode alice = Start(options => options.NetworkSecret = secret);
        TestNode bob = Start(options => options.NetworkSecret = secret + "\n");

        await alice.DeliverAsync(bob, Make(1));
        await alice.To(bob).OpenSocketAsync();
        await bob.DeliverAsync(alice, Make(2, MiB));
    }

    [NodeTheory, InlineData(true, false), InlineData(false, true), InlineData(true, true)]
    public async Task Sender_with_another_secret_gets_its_message_back_with_the_cause(bool callerHasOne, bool calleeHasOne)
    {
        ShareOneLoop();
        TestNode alice = Start(Impatient, options => options.NetworkSecret = callerHasOne ? NewSecret() : null);
        TestNode bob = Start(options => options.NetworkSecret = calleeHasOne ? NewSecret() : null);

        await alice.To(bob).SendAsync(Make(1));

        await ExpectRefusedAsync(alice, bob, WireError.SecretMismatch, "NetworkSecret");
    }

    [NodeFact]
    public async Task Chosen_ids_are_believed_from_holders_of_the_secret()
    {
        (string secret, NodeId one, NodeId two) = (NewSecret(), NodeId.Parse(new string('1', 40)), NodeId.Parse(new string('2', 40)));
        TestNode alice = Start(options => (options.NetworkSecret, options.Id) = (secret, one));
        TestNode bob = Start(options => (options.NetworkSecret, options.Id) = (secret, two));

        WireNodeHandle toBob = await alice.Node.ConnectAsync(bob.Address.EndPoint.ToString());
        await toBob.SendAsync(Make(1));

        (toBob.Id, (await bob.ReceiveAsync()).From.Id).Should().Be((two, one));
    }

    [NodeFact]
    public async Task Admit_on_the_callee_sees_the_callers_address_and_can_change_its_mind()
    {
        (Recording<NodeAddress> asked, bool open) = (new(), false);
        TestNode alice = Start();
        TestNode bob = Start(options => options.Admit = caller =>
        {
            asked.Add(caller);
            return open;
        });

        await alice.To(bob).SendAsync(Make(1));

        await ExpectRefusedAsync(alice, bob, WireError.Refused, "Admit");
        await bob.Log.WaitForAsync(line => line.Level == LogLevel.Warning && line.Text.Contains(alice.Address.ToString()));
        asked.All.Distinct().Should().Equal(alice.Address);
        open = true;
        await alice.To(bob).SendAsync(Make(2));
        await bob.ExpectAsync(Make(2));
    }

    [NodeFact]
    public async Task Admit_on_the_caller_keeps_its_own_messages_home()
    {
        (TestNode bob, TestNode carol) = (Start(), Start());
        TestNode alice = Start(options => options.Admit = peer => peer.Id == carol.Id);

        await alice.To(bob).SendAsync(Make(1));

        await ExpectRefusedAsync(alice, bob, WireError.Refused, "own Admit");
        await FailsWith(WireError.Refused, alice.Node.ConnectAsync(bob.Address.EndPoint.ToString()));
        await alice.DeliverAsync(carol, Make(2));
    }

    [NodeFact]
    public async Task Admit_that_throws_is_logged_and_counts_as_no()
    {
        (TestNode alice, TestNode bob) = (Start(), Start(options => options.Admit = _ => throw new FormatException()));

        await alice.To(bob).SendAsync(Make(1));

        await ExpectRefusedAsync(alice, bob, WireError.Refused, "Admit");
        (await bob.TakeErrorsAsync(1))[0].Exception.Should().BeOfType<FormatException>();
    }

    [NodeFact]
    public async Task Caller_beyond_the_peer_limit_is_refused_until_a_peer_leaves()
    {
        (TestNode alice, TestNode bob, TestNode first) = (Start(), Start(options => options.MaxPeers = 1), Start());
        await first.DeliverAsync(bob, Make(0));

        await alice.To(bob).SendAsync(Make(1));

        UndeliveredEventArgs returned = (await alice.ExpectHandedBackAsync(WireError.Refused, Make(1)))[0];
        returned.Error.Message.Should().Contain("MaxPeers");
        await first.DeliverAsync(bob, Make(2));
        await first.Node.DisposeAsync();
        await bob.ExpectLivenessAsync(first, Liveness.Alive, Liveness.Dead);
        await alice.To(bob).SendAsync(Make(3));
        await bob.ExpectAsync(Make(3));
    }

    private static async Task ExpectRefusedAsync(TestNode sender, TestNode callee, WireError error, string advice)
    {
        UndeliveredEventArgs returned = (await sender.ExpectHandedBackAsync(error, Make(1)))[0];
        returned.MayHaveArrived.Should().BeFalse();
        returned.Error.Message.Should().Contain(advice);
        await callee.ExpectNothingAsync();
        callee.Livenesses.All.Should().BeEmpty();
    }
}
