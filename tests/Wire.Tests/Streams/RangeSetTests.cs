using CsCheck;
using Wire.Streams;

namespace Wire.Tests.Streams;

public sealed class RangeSetTests
{
    private const long Origin = (1L << 32) - 50;
    private const int Capacity = 5;

    private static readonly Gen<(int Action, int Start, int Length)[]> Steps =
        Gen.Select(Gen.Int[0, 9], Gen.Int[0, 100], Gen.Int[1, 8]).Array[1, 40];

    [Fact]
    public void It_holds_what_a_set_of_offsets_holds_and_refuses_only_one_range_too_many() => Steps.ForAll(steps =>
    {
        var ranges = new RangeSet(Capacity);
        SortedSet<long> model = [];
        foreach (var (action, start, length) in steps)
        {
            if (action == 0)
            {
                ranges.RemoveBelow(Origin + start);
                model.RemoveWhere(offset => offset < Origin + start);
            }
            else
            {
                SortedSet<long> grown = [.. model, .. Offsets(Origin + start, Origin + start + length)];
                bool fits = Runs(grown) <= Capacity;
                Assert.Equal(fits, ranges.TryAdd(Origin + start, Origin + start + length));
                model = fits ? grown : model;
            }

            Assert.True(model.SequenceEqual(Offsets(ranges)));
            Assert.Equal(Runs(model), ranges.Count);
        }
    });

    [Fact]
    public void Covering_forgets_nothing_and_stays_within_the_capacity() => Steps.ForAll(steps =>
    {
        var ranges = new RangeSet(Capacity);
        HashSet<long> model = [];
        foreach (var (_, start, length) in steps)
        {
            ranges.Cover(Origin + start, Origin + start + length);
            model.UnionWith(Offsets(Origin + start, Origin + start + length));
            Assert.True(model.IsSubsetOf(Offsets(ranges)) && ranges.Count <= Capacity);
        }
    });

    private static int Runs(SortedSet<long> offsets) => offsets.Count(offset => !offsets.Contains(offset - 1));

    private static IEnumerable<long> Offsets(long start, long end) =>
        Enumerable.Range(0, (int)(end - start)).Select(index => start + index);

    private static IEnumerable<long> Offsets(RangeSet ranges) =>
        Enumerable.Range(0, ranges.Count).SelectMany(index => Offsets(ranges[index].Start, ranges[index].End));
}
