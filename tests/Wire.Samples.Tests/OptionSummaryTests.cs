using System.Globalization;
using System.Reflection;
using System.Text.RegularExpressions;
using System.Xml.Linq;
using Wire.Akka;
using Wire.Testing;

namespace Wire.Samples.Tests;

/// <summary>An editor's completion list shows only the summary, so that is where an option gives its default.</summary>
public class OptionSummaryTests
{
    [Theory]
    [InlineData(typeof(WireOptions))]
    [InlineData(typeof(WireSetup))]
    [InlineData(typeof(SimulationOptions))]
    [InlineData(typeof(Link))]
    [InlineData(typeof(NatOptions))]
    public void Summary_of_each_option_gives_its_real_default(Type type)
    {
        object defaults = Activator.CreateInstance(type);
        XDocument docs = XDocument.Load(Path.ChangeExtension(type.Assembly.Location, "xml"));

        type.GetProperties().Where(property => property.GetSetMethod() is not null).Should().NotBeEmpty().And.AllSatisfy(
            option => StatedDefault(docs, option).Should().BeOneOf(Spellings(option.GetValue(defaults)), $"{option.Name} starts as that"));
    }

    /// <summary>What follows "The default is", to the end of the clause.</summary>
    private static string StatedDefault(XDocument docs, PropertyInfo option)
    {
        XElement summary = docs.Descendants("member")
            .Single(member => member.Attribute("name").Value == $"P:{option.DeclaringType}.{option.Name}").Element("summary");
        string text = string.Concat(summary.Nodes().Select(node => node switch
        {
            XElement element => element.Attribute("cref")?.Value.Split('.')[^1] ?? element.Value,
            _ => node.ToString(),
        }));
        return Regex.Match(Regex.Replace(text, @"\s+", " "), "The default is (.+?)[.,:]( |$)").Groups[1].Value;
    }

    private static string[] Spellings(object value) => value switch
    {
        null => ["null"],
        bool flag => [flag ? "true" : "false"],
        IReadOnlyList<string> { Count: 0 } => ["empty"],
        int or long or double => InUnits(Convert.ToDouble(value, CultureInfo.InvariantCulture), ("", 1), ("KiB", 1024), ("MiB", 1 << 20)),
        TimeSpan time => InUnits(time.TotalMilliseconds, ("ms", 1), ("seconds", 1_000), ("hour", 3_600_000)),
        _ => [value.ToString()],
    };

    private static string[] InUnits(double amount, params (string Name, int Size)[] units) => amount == 0
        ? ["0"]
        : [.. units.Select(unit => FormattableString.Invariant($"{amount / unit.Size:#,0.############} {unit.Name}").TrimEnd())];
}
