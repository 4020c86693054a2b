using Wire.Platform.Host;
using Wire.Primitives;

namespace Wire.Tests.Platform;

/// <summary>Loopback never fills a send buffer, so these script the kernel. <c>.ci/namespaces</c> fills one.</summary>
public class SendBacklogTests
{
    private static readonly AddressPair Near = new(TestLoop.At("127.0.0.1", 1), TestLoop.At("127.0.0.9"));
    private static readonly AddressPair Far = new(TestLoop.At("127.0.0.2", 1));

    private readonly List<(string Bytes, AddressPair Path)> _sent = [];
    private readonly SendBacklog _backlog;
    private SendResult _answerForFar = SendResult.Sent;
    private int _room;

    public SendBacklogTests() => _backlog = new SendBacklog(Kernel);

    [Fact]
    public void Datagrams_wait_for_room_and_leave_whole_and_in_order()
    {
        var datagrams = BackEnds.RandomBytes(1_200, 0, 65_507, 1, 700, 1_200, 9)
            .Select((bytes, index) => (Bytes: bytes, Path: index % 2 == 0 ? Near : Far)).ToList();
        foreach ((byte[] bytes, AddressPair path) in datagrams)
        {
            _backlog.Send(bytes, path);
            _room = 2;
        }

        for (int retry = 0; retry < 4; retry++)
        {
            _backlog.IsEmpty.Should().BeFalse();
            _room = 2;
            _backlog.Retry(now: retry * Time.Second);
        }

        _sent.Should().Equal(datagrams.Select(datagram => (Convert.ToHexString(datagram.Bytes), datagram.Path)));
        (_backlog.IsEmpty, _backlog.Errors).Should().Be((true, 0));
    }

    [Fact]
    public void Datagrams_beyond_the_bound_are_counted()
    {
        for (int count = 0; count < 2_000; count++)
        {
            _backlog.Send(new byte[1_200], Near);
        }

        _room = int.MaxValue;
        _backlog.Retry(now: 0);

        (_sent.Count * 1_200).Should().BeInRange(SendBacklog.CapacityBytes * 9 / 10, SendBacklog.CapacityBytes);
        _backlog.Errors.Should().Be(2_000 - _sent.Count);
    }

    [Fact]
    public void Refused_destination_costs_only_its_own_datagrams()
    {
        HoldTwoForEach(SendResult.Refused);

        _backlog.Retry(now: 0);

        _sent.Should().Equal(("02", Near), ("04", Near));
        (_backlog.IsEmpty, _backlog.Errors).Should().Be((true, 2));
    }

    [Fact]
    public void Full_interface_holds_up_only_its_own_destination()
    {
        HoldTwoForEach(SendResult.InterfaceFull);

        _backlog.Retry(now: 0);
        _backlog.Retry(SendBacklog.MaxStall - 1);
        _answerForFar = SendResult.Sent;
        _backlog.Retry(SendBacklog.MaxStall);

        _sent.Should().Equal(("02", Near), ("04", Near), ("01", Far), ("03", Far));
        (_backlog.IsEmpty, _backlog.Errors).Should().Be((true, 0));
    }

    [Fact]
    public void Stuck_interface_does_not_block_the_socket_for_good()
    {
        HoldTwoForEach(SendResult.InterfaceFull);

        _backlog.Retry(Time.Second);
        _backlog.IsEmpty.Should().BeFalse();
        _backlog.Retry(Time.Second + SendBacklog.MaxStall);

        (_backlog.IsEmpty, _backlog.Errors).Should().Be((true, 2));
    }

    [Theory, InlineData(1_200, 1), InlineData(1_201, 0)]
    public void Too_large_is_an_error_only_at_a_size_that_every_path_must_carry(int size, int errors)
    {
        (_room, _answerForFar) = (1, SendResult.TooLarge);

        _backlog.Send(new byte[size], Far);

        (_backlog.IsEmpty, _backlog.Errors).Should().Be((true, errors));
    }

    private void HoldTwoForEach(SendResult answerForFar)
    {
        _backlog.Send([1], Far);
        _backlog.Send([2], Near);
        _backlog.Send([3], Far);
        _backlog.Send([4], Near);
        (_room, _answerForFar) = (int.MaxValue, answerForFar);
    }

    private SendResult Kernel(ReadOnlySpan<byte> datagram, in AddressPair path)
    {
        if (_room == 0)
        {
            return SendResult.SocketFull;
        }

        if (path == Far && _answerForFar != SendResult.Sent)
        {
            return _answerForFar;
        }

        _room--;
        _sent.Add((Convert.ToHexString(datagram), path));
        return SendResult.Sent;
    }
}
