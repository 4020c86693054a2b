using System.Net;
using System.Security.Cryptography;
using System.Text;
using Wire.Node;
using Wire.Primitives;
using Wire.Protocol;

namespace Wire.Tests.Protocol;

/// <summary>Users store tickets. If one of these texts no longer opens, mend the code and never the text.</summary>
public sealed class TicketTests
{
    private const string Id = "93c8d1e7387614c36804044a071087fac26d776b";
    private const string RelayId = "9589be79be128331c37a19786ecdb8480524a2ab";
    private const string Alphabet = "abcdefghijklmnopqrstuvwxyz234567";
    private const string Damaged = "The ticket cannot be used: it is damaged";

    // These were computed by a separate program.
    private const string Bare = "wire1spendzzyoykmg2aearfaoeeh7lbg253lluy2rsi";
    private const string IPv4 = "wire1spendzzyoykmg2aearfaoeeh7lbg253laadmaaacairsuh23dqna";
    private const string IPv6 = "wire1spendzzyoykmg2aearfaoeeh7lbg253laajcaainxaaaaaaaaaaaaaaaaaaaeizkkayqhsi";
    private const string Full = "wire1spendzzyoykmg2aearfaoeeh7lbg253laadauaaaairsuaigyyzwiaqpuibbvfmjxz434eudghbxuglyn3g3qsafesrkxq" +
        "aaaibsgkyce2kytptzxyjigmodpimxq3wnxbeakjfcvmqacdnyaaaaaaaaaaaaaaaaaabsgk5imeqaa";

    public static TheoryData<string> Golden => [Bare, IPv4, IPv6, Full];

    [Theory]
    [InlineData(Bare, "")]
    [InlineData(IPv4, "192.0.2.2:9002")]
    [InlineData(IPv6, "[2001:db8::2]:9002")]
    [InlineData(Full, $"10.0.0.2:9002 mapped=198.51.100.2:4002 {RelayId}@192.0.2.3:9003 {RelayId}@[2001:db8::3]:9003")]
    public void Stored_ticket_opens_and_is_written_the_same(string text, string entries)
    {
        Ticket ticket = Open(text);

        (ticket.Id, EntriesOf(ticket)).Should().Be((NodeId.Parse(Id), entries));
        ticket.ToString().Should().Be(text);
    }

    [Fact]
    public void Any_ticket_opens_as_it_was_written_with_at_most_four_entries_of_each_kind()
    {
        var random = new Random(1);
        for (int count = 0; count < 500; count++)
        {
            var ticket = new Ticket(
                new NodeId(Bytes(NodeId.Size)),
                [.. Enumerable.Range(0, random.Next(7)).Select(_ => new Candidate(AnyEndpoint(), random.Next(2) == 0))],
                [.. Enumerable.Range(0, random.Next(7)).Select(_ => new NodeAddress(new NodeId(Bytes(NodeId.Size)), AnyEndpoint()))]);

            Ticket opened = Open(ticket.ToString());

            opened.Id.Should().Be(ticket.Id);
            opened.Candidates.Should().Equal(ticket.Candidates.Take(4));
            opened.Relays.Should().Equal(ticket.Relays.Take(4));
        }

        byte[] Bytes(int size) => [.. Enumerable.Range(0, size).Select(_ => (byte)random.Next())];
        Endpoint AnyEndpoint() => Endpoint.From(new IPAddress(Bytes(random.Next(2) == 0 ? 4 : 16)), random.Next(65_536));
    }

    [Theory]
    [InlineData("", "", "")]
    [InlineData("  ", " ", "\r\n")]
    [InlineData("\t", "\r\n    ", "\n\n")]
    [InlineData("\uFEFF", "\u00A0", "\u200B")]
    [InlineData("", "\u00AD", "")]
    [InlineData("\"", "", "\"")]
    [InlineData(" '", "\n", "'\n")]
    [InlineData("\u201C", "", "\u201D\n")]
    [InlineData("`", "", "`")]
    [InlineData(" <", "\n", ">")]
    public void Pasted_ticket_opens_in_any_letter_case(string before, string between, string after)
    {
        string mixed = string.Concat(Full.Select((letter, index) => index % 3 == 0 ? char.ToUpperInvariant(letter) : letter));
        foreach (string text in (string[])[Full, Full.ToUpperInvariant(), mixed])
        {
            Open(before + string.Join(between, text.Chunk(3).Select(part => new string(part))) + after).ToString().Should().Be(Full);
        }
    }

    [Theory]
    [MemberData(nameof(Golden))]
    public void Any_one_changed_character_is_refused_as_damage(string text) => ShouldBeDamaged(
        from index in Enumerable.Range(0, text.Length)
        from other in Alphabet + "0189" + (index < "wire1".Length ? "" : "-_.=/@é")
        where other != text[index]
        select text[..index] + other + text[(index + 1)..]);

    [Theory]
    [MemberData(nameof(Golden))]
    public void Any_one_lost_added_or_swapped_character_is_refused_as_damage(string text)
    {
        IEnumerable<int> places = Enumerable.Range(0, text.Length);

        // Without a letter of its prefix, the shortest ticket is too short to be known for one.
        ShouldBeDamaged(places.Skip(text == Bare ? "wire1".Length : 0).Select(index => text.Remove(index, 1)));
        ShouldBeDamaged(places.Append(text.Length).SelectMany(index => Alphabet.Select(added => text.Insert(index, $"{added}"))));
        ShouldBeDamaged(places.Skip(1).Where(index => text[index] != text[index - 1])
            .Select(index => text.Remove(index, 1).Insert(index - 1, $"{text[index]}")));
    }

    [Theory]
    [MemberData(nameof(Golden))]
    public void Ticket_that_is_cut_short_or_pasted_twice_is_refused_as_damage(string text) =>
        ShouldBeDamaged([.. Enumerable.Range(6, text.Length - 6).Select(length => text[..length]), text + text, $"{text} {text}"]);

    [Fact]
    public void Ticket_of_a_later_version_asks_for_an_upgrade() => Refusal(Seal("wire2", Id)).Should().Contain("later release");

    [Fact]
    public void Entries_of_unknown_kinds_are_skipped() =>
        Open(Seal("wire1", $"{Id} 0300 0006c0000202232a ff03010203")).ToString().Should().Be(IPv4);

    [Fact]
    public void Entries_beyond_the_fourth_of_a_kind_are_skipped()
    {
        Ticket ticket = Open(Seal("wire1", Id + string.Concat(Enumerable.Repeat($"0006c0000202232a 021a{RelayId}c0000203232b", 50))));

        (ticket.Candidates.Length, ticket.Relays.Length).Should().Be((4, 4));
    }

    [Theory]
    [InlineData("00")]
    [InlineData("0000")]
    [InlineData("0005c000020223")]
    [InlineData("0107c0000202232a00")]
    [InlineData("0006c0000202")]
    [InlineData("0206c0000203232b")]
    [InlineData($"0214{RelayId}")]
    [InlineData("09ff00")]
    public void Malformed_entry_is_refused_though_the_checksum_is_right(string entry) => ShouldBeDamaged([Seal("wire1", Id + entry)]);

    [Fact]
    public void Ticket_above_4096_characters_is_refused() =>
        ShouldBeDamaged([Seal("wire1", Id + string.Concat(Enumerable.Repeat("0900", 1_300)))]);

    [Theory]
    [InlineData("wire1:9000", "wire1")]
    [InlineData("wire1a:9000", "wire1a")]
    [InlineData("WIRE2.example:9000", "WIRE2.example")]
    [InlineData($"{IPv4}:9000", IPv4)]
    [InlineData($"{IPv4}.example:9000", $"{IPv4}.example")]
    [InlineData($"{Id}@{IPv4}:9000", IPv4)]
    [InlineData($"\"{Id}@wire1seed:9000\"", "wire1seed")]
    [InlineData($"{Id}:9000", Id)]
    [InlineData($"{Id}@[2001:db8::2]:9000", "2001:db8::2")]
    public void Host_with_a_port_is_never_taken_for_a_ticket(string text, string host) =>
        DialTarget.Parse(text, "text").Should().Match<DialTarget>(target => target.Ticket == null && target.Place.Host == host);

    [Theory]
    [InlineData("wire1")]
    [InlineData("wire1.example")]
    [InlineData("wire1-seed")]
    [InlineData("a-rather-long-name.of-a-seed.in-some-cluster.example")]
    [InlineData($"{Id}@myhost")]
    public void Host_without_a_port_is_still_told_that_it_needs_one(string text) => Refusal(text).Should().Contain("needs a port");

    [Fact]
    public void Id_alone_is_no_ticket() => DialTarget.Parse(Id, "text").Should().Be(new DialTarget(NodeId.Parse(Id)));

    private static Ticket Open(string text) => DialTarget.Parse(text, nameof(text)).Ticket;

    private static string Refusal(string text) => Assert.Throws<ArgumentException>(() => Open(text)).Message;

    private static void ShouldBeDamaged(IEnumerable<string> texts)
    {
        static bool IsDamaged(string text) =>
            DialTarget.TryParse(text, out string fault, out bool isTicket) is null && isTicket && fault.Contains("damaged");

        texts.Where(text => !IsDamaged(text)).Should().BeEmpty();
        Refusal(texts.First()).Should().StartWith(Damaged);
    }

    private static string EntriesOf(Ticket ticket) => string.Join(' ', ticket.Candidates
        .Select(candidate => $"{(candidate.IsMapped ? "mapped=" : "")}{candidate.Endpoint}")
        .Concat(ticket.Relays.Select(relay => relay.ToString())));

    private static string Seal(string prefix, string hex)
    {
        byte[] bytes = Convert.FromHexString(hex.Replace(" ", ""));
        return prefix + Base32.Encode([.. bytes, .. SHA256.HashData([.. Encoding.ASCII.GetBytes(prefix), .. bytes])[..4]]);
    }
}
