using Wire.Streams;
using Wire.Tests.Harness;

namespace Wire.Tests.Streams;

public sealed class ReservationQueueTests
{
    private readonly Bench _bench = new();
    private readonly ReservationQueue _queue = new(capacity: 100);

    [Fact]
    public void One_that_fits_does_not_wait_behind_one_that_does_not()
    {
        Reservation[] requests = [Request(60), Request(60), Request(30), Request(30)];
        requests.Select(request => request.IsGranted).Should().Equal(true, false, true, false);

        _queue.Release(requests[2]);

        requests[3].IsGranted.Should().BeTrue();
    }

    [Theory]
    [InlineData(90)]
    [InlineData(500)]
    public void Overtakers_cannot_keep_a_large_one_waiting_for_ever(int size)
    {
        (Reservation earlier, Reservation large, Reservation overtaker) = (Request(30), Request(size), Request(30));
        _queue.Release(earlier);

        Reservation later = Request(30);
        _queue.Release(overtaker);

        (large.IsGranted, later.IsGranted, _queue.Reserved).Should().Be((true, false, (long)size));
    }

    private Reservation Request(int size)
    {
        var reservation = new Reservation(size, end: 0, _bench.Task);
        _queue.Request(reservation);
        return reservation;
    }
}
