using Wire.Diagnostics;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Hostile.Traversal;

/// <summary>The operator's say in who may relay, and how much.</summary>
public sealed class RelayAdmissionTests : TraversalTest
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Refused_peer_is_still_served_but_has_nothing_forwarded_or_dialled(bool bySocket)
    {
        Start(new WireOptions { AllowRelay = true, AdmitRelay = peer => peer.Id != AddressOf(1).Id });
        RawPeer refused = bySocket ? NewPeer(1).AssociateBySocket() : NewPeer(1).Associate(), admitted = NewPeer(2).Associate();

        refused.Send(To(admitted, [1]), bySocket);
        refused.Send(Frame.Relay(FrameType.RelayTo, AddressOf(9).Id, Stranger, new byte[200]), bySocket);
        admitted.Send(To(refused, [2]));

        Relayed(admitted).Should().BeEmpty();
        SentToStranger.Should().BeEmpty();
        Node.Node.Counters.Relayed(RelayOutcome.NotAllowed).Packets.Should().Be(2);
        Relayed(refused).Should().ContainSingle();
        Node.ShouldServe(refused, bySocket);
    }

    [Fact]
    public void Callback_is_asked_once_a_second_and_its_new_answer_then_holds()
    {
        List<NodeAddress> asked = [];
        Start(new WireOptions { AllowRelay = true, AdmitRelay = Admit });
        RawPeer near = NewPeer(1).Associate(), far = NewPeer(2).Associate();

        for (int second = 0; second < 2; second++)
        {
            Enumerable.Range(0, 50).ToList().ForEach(_ => near.Send(To(far, [1])));
            Node.Platform.Advance(Time.Second);
        }

        asked.Should().Equal(AddressOf(1), AddressOf(1));
        Relayed(far).Should().HaveCount(50);

        bool Admit(NodeAddress peer)
        {
            asked.Add(peer);
            return asked.Count == 1;
        }
    }

    [Fact]
    public void Callback_that_throws_refuses_and_is_logged()
    {
        Start(new WireOptions { AllowRelay = true, AdmitRelay = _ => throw new TimeoutException() });
        RawPeer near = NewPeer(1).Associate(), far = NewPeer(2).Associate();

        near.Send(To(far, [1]));

        Relayed(far).Should().BeEmpty();
        Node.Log.RemoveAll(line => line.Exception is TimeoutException && line.Text().Contains("AdmitRelay")).Should().Be(1);
    }

    [Fact]
    public void Callback_does_not_turn_relaying_on()
    {
        Start(new WireOptions { AdmitRelay = _ => true });
        RawPeer near = NewPeer(1).Associate(), far = NewPeer(2).Associate();

        near.Send(To(far, [1]));

        Relayed(far).Should().BeEmpty();
    }

    [Fact]
    public void Rates_hold_for_each_peer_even_if_it_starts_over_and_for_all_together()
    {
        Start(new WireOptions { AllowRelay = true, RelayBytesPerSecond = 30_000, RelayBytesPerSecondPerPeer = 20_000 });
        RawPeer first = NewPeer(1).Associate(), second = NewPeer(2).AssociateBySocket(), far = NewPeer(3).Associate();
        int Flood(RawPeer from)
        {
            Enumerable.Range(0, 50).ToList().ForEach(_ => from.Send(To(far, new byte[1_000]), bySocket: from.Socket is not null));
            return Relayed(far).Count;
        }

        Flood(first).Should().Be(20);
        first.Info = first.Info with { Epoch = 2 };
        Flood(first.AssociateWithoutNoise()).Should().Be(0);
        Flood(second).Should().Be(10);
    }
}
