using Wire.Akka.Tests.Support;
using Xunit.Abstractions;

namespace Wire.Akka.Tests;

public class ClusterTests(ITestOutputHelper output)
{
    [Fact]
    public async Task Sharded_cluster_moves_a_killed_members_shards_and_takes_the_member_back()
    {
        const string Settings = "dead-after = 5s";
        using MemberProcess one = new(output, 0, Settings), two = new(output, 0, Settings), three = new(output, 0, Settings);
        MemberProcess[] members = [one, two, three];
        Address[] all = await Task.WhenAll(members.Select(member => member.AddressAsync()));

        // Members that come up together are aged by their addresses. So the same role is killed in every run: not the oldest.
        Array.Sort(all, members, Address.Comparer);
        (MemberProcess seed, MemberProcess survivor, MemberProcess victim, Address lost) = (members[0], members[1], members[2], all[2]);
        Array.ForEach(members, member => member.Command($"join {all[0]}"));
        await Task.WhenAll(seed.WaitForAsync(Homes(all)), survivor.WaitForAsync(Homes(all)), victim.WaitForAsync(Homes(all)));

        int beforeKill = seed.Mark;
        victim.Kill();
        await seed.WaitForAsync($"disassociated {lost}", beforeKill);
        await seed.WaitForAsync($"unreachable {lost}");
        seed.Command($"down {lost}");
        await seed.WaitForAsync($"removed {lost}");

        using var returned = new MemberProcess(output, lost.Port!.Value, Settings);
        await seed.WaitForAsync(Homes(all[..2]), seed.Mark);
        (await returned.AddressAsync()).Should().Be(lost);
        returned.Command($"join {all[0]}");
        await returned.WaitForAsync($"up {lost}");
        await Task.WhenAll(returned.WaitForAsync(Homes(all)), seed.WaitForAsync(Homes(all), seed.Mark));
    }

    private static string Homes(Address[] members) =>
        $"homes {string.Join(' ', members.Select(member => $"{member}").Order(StringComparer.Ordinal))}";
}
