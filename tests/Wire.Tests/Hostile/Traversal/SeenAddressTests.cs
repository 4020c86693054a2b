using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile.Traversal;

/// <summary>Peers that lie about where they see a node.</summary>
public sealed class SeenAddressTests : TraversalTest
{
    private const string Home = "10.0.0.2:9000";

    private static readonly Endpoint Router = At("192.0.2.1:4000");

    private IEnumerable<Endpoint> InTicket => Ticket.TryParse(Node.Node.Ticket, out _).Candidates.Select(told => told.Endpoint);

    [Fact]
    public void One_peer_that_is_no_seed_cannot_put_an_address_in_the_ticket()
    {
        Start(at: Home);

        Answer(Dial(1), seenAt: Stranger).Should().Be(1);

        InTicket.Should().Equal(At(Home));
        Node.Node.Address.Target.Should().Be(At(Home));
    }

    [Fact]
    public void Two_hosts_are_believed_but_not_two_ids_on_one_host()
    {
        Start(at: Home);
        var twin = new RawPeer(Node, 2, AddressOf(1).Target with { Port = 9_001 });
        twin.Info = twin.Info with { Features = Features.Traversal };
        _ = Connect(new NodeAddress(twin.Id, twin.Endpoint));

        Answer(twin.AcceptDial(), seenAt: Router).Should().Be(1);
        Answer(Dial(1), seenAt: Router).Should().Be(1);
        InTicket.Should().Equal(At(Home));

        Answer(Dial(3), seenAt: Router);
        InTicket.Should().Equal(At(Home), Router);
    }

    [Fact]
    public void Callers_are_not_believed_however_many_agree()
    {
        Start(at: Home);

        foreach (RawPeer caller in Enumerable.Range(1, 4).Select(number => NewPeer(number).Associate()))
        {
            caller.Send(Frame.Probe(FrameType.PathChallenge, new byte[8], Stranger));
            Answer(caller, seenAt: Stranger);
        }

        (Node.Node.ObservedEndPoint, Node.Node.Nat).Should().Be((null, NatKind.Unknown));
        InTicket.Should().Equal(At(Home));
    }

    [Fact]
    public void Nodes_that_a_relay_dials_for_its_client_are_not_believed()
    {
        Start(new WireOptions { AllowRelay = true }, Home);
        RawPeer client = NewPeer(1).Associate();

        foreach (RawPeer target in (RawPeer[])[NewPeer(2), NewPeer(3)])
        {
            client.Send(Frame.Relay(FrameType.RelayTo, target.Id, target.Endpoint, new byte[200]));
            Answer(target.AcceptDial(), seenAt: Stranger);
            target.IsAssociated.Should().BeTrue();
        }

        Node.Node.ObservedEndPoint.Should().BeNull();
        InTicket.Should().Equal(At(Home));
    }

    [Fact]
    public void Liars_neither_outvote_a_seed_nor_draw_anything_to_the_address_that_they_report()
    {
        RawPeer seed = StartWithSeed();
        RawPeer[] liars = [Dial(2), Dial(3), Dial(4)];

        Run(5 * Time.Second, () =>
        {
            Answer(seed, seenAt: Router);
            Array.ForEach(liars, liar => Answer(liar, seenAt: Stranger));
        });

        Node.Node.ObservedEndPoint.Should().Be(Router.ToIPEndPoint());
        InTicket.Should().StartWith([At(Home), Router]);
        Node.Node.Address.Target.Should().Be(At(Home));
        SentToStranger.Should().BeEmpty();
    }

    [Theory]
    [InlineData("224.0.0.1:9000")]
    [InlineData("255.255.255.255:9000")]
    [InlineData("0.0.0.0:9000")]
    [InlineData("203.0.113.9:0")]
    [InlineData("[2001:db8::9]:9000")]
    public void Report_that_cannot_be_true_is_ignored_even_from_a_seed(string seenAt)
    {
        Answer(StartWithSeed(), At(seenAt)).Should().Be(1);

        Node.Node.ObservedEndPoint.Should().BeNull();
        InTicket.Should().Equal(At(Home));
    }

    [Fact]
    public void Report_counts_only_on_the_path_in_use()
    {
        RawPeer seed = StartWithSeed();
        Answer(seed, seenAt: Router);

        Node.Deliver(At("198.51.100.77:9000"), seed.Seal(Frame.Probe(FrameType.PathChallenge, new byte[8], Stranger)));

        InTicket.Should().Equal(At(Home), Router);
    }

    [Fact]
    public void Seed_that_keeps_changing_its_story_causes_few_events_and_few_questions_to_others()
    {
        const int Seconds = 5;
        RawPeer seed = StartWithSeed(), other = Dial(2);
        (int events, int questions, ushort port) = (0, 0, 0);
        Node.Node.AddressChanged += (_, _) => events++;

        Run(Seconds * Time.Second, () =>
        {
            for (int count = 0; count < 20; count++)
            {
                seed.Send(Frame.Probe(FrameType.PathChallenge, new byte[8], Stranger with { Port = ++port }));
            }

            Answer(seed, seenAt: Stranger with { Port = port });
            questions += Answer(other, seenAt: Router);
        });
        Node.Platform.Advance(200 * Time.Millisecond);

        events.Should().BeInRange(1, 20 * (Seconds + 2));
        questions.Should().BeInRange(1, (2 * Seconds) + 1);
        InTicket.Should().Equal(At(Home), Stranger with { Port = port });
        SentToStranger.Should().BeEmpty();
    }

    private RawPeer StartWithSeed()
    {
        Start(new WireOptions { Seeds = [AddressOf(1).ToString()] }, Home);
        return NewPeer(1).AcceptDial();
    }

    private RawPeer Dial(int number)
    {
        _ = Connect(AddressOf(number));
        return NewPeer(number).AcceptDial();
    }
}
