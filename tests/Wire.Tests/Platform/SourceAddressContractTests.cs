using Wire.Platform;
using Wire.Primitives;

namespace Wire.Tests.Platform;

/// <summary>What holds on any host, even one with no network. <c>.ci/namespaces</c> checks hosts with known routes.</summary>
public class SourceAddressContractTests : BackEnds
{
    [Theory, MemberData(nameof(All))]
    public void Sources_are_outward_addresses_of_this_host_with_IPv4_first(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);

        Endpoint[] sources = loop.Run(loop.Platform.FindSourceAddresses);

        string.Concat(sources.Select(source => source.IsIPv4 ? '4' : '6')).Should().BeOneOf("", "4", "6", "46");
        foreach (Endpoint source in sources)
        {
            (source.Port, source.IsWildcard, source.IsLocalScope).Should().Be(((ushort)0, false, false));
            loop.Bind(source.ToIPEndPoint().Address.ToString(), listen: false).Local.Host.Should().Be(source.Host);
        }
    }

    [Theory, MemberData(nameof(All))]
    public void Any_thread_finds_the_sources_and_a_wildcard_publishes_the_first(BackEnd backEnd)
    {
        using TestLoop loop = Start(backEnd);
        Binding wildcard = loop.Bind("::", listen: false);

        Endpoint[] sources = loop.Platform.FindSourceAddresses();

        sources.Should().Equal(loop.Run(loop.Platform.FindSourceAddresses));
        if (sources is [var first, ..])
        {
            wildcard.Reachable.Should().Be(first with { Port = wildcard.Local.Port });
        }
    }
}
