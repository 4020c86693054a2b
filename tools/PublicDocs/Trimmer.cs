using System.Xml.Linq;
using Microsoft.CodeAnalysis;

namespace PublicDocs;

/// <summary>Cuts the members that <paramref name="user"/> cannot see, and leaves nothing that points at them.</summary>
internal sealed class Trimmer(Compilation user, XDocument docs)
{
    private const int MaxInheritanceDepth = 8;

    private readonly Dictionary<string, XElement> _members = docs.Descendants("member").ToDictionary(Name);

    /// <exception cref="InvalidDataException">The text of a visible member depends on a hidden one.</exception>
    public void Trim()
    {
        List<object> kept = [];
        foreach ((string id, XElement member) in _members)
        {
            if (FindVisible(id) is { } symbol)
            {
                Inherit(member, symbol);
                CheckLinks(member);
                kept.AddRange("\n        ", member);
            }
        }

        docs.Descendants("members").Single().ReplaceNodes(kept, "\n    ");
    }

    /// <summary>Copies inherited text in. An editor finds the text of another assembly's member by itself.</summary>
    private void Inherit(XElement member, ISymbol symbol)
    {
        for (int depth = 0; member.Element("inheritdoc") is { } inheritdoc; depth++)
        {
            string? sourceId = inheritdoc.Attribute("cref")?.Value ?? FindVisibleBase(symbol)?.GetDocumentationCommentId();
            if (sourceId is null || depth == MaxInheritanceDepth)
            {
                throw new InvalidDataException($"{Name(member)} has no text to inherit. Give its <inheritdoc> a cref that has.");
            }

            if (!_members.TryGetValue(sourceId, out XElement? source))
            {
                return;
            }

            inheritdoc.Remove();
            member.Add(source.Elements().Where(part => AppliesTo(symbol, part) && !HasOwn(member, part)).ToList());
        }
    }

    private void CheckLinks(XElement member)
    {
        if (member.Descendants().Attributes("cref").FirstOrDefault(link => FindVisible(link.Value) is null) is { } hidden)
        {
            throw new InvalidDataException($"The text of {Name(member)} refers to {hidden.Value}, which users cannot see.");
        }
    }

    private ISymbol? FindVisible(string id) => DocumentationCommentId.GetSymbolsForDeclarationId(id, user).FirstOrDefault(IsVisible);

    private static ISymbol? FindVisibleBase(ISymbol symbol)
    {
        ISymbol? overridden = symbol switch
        {
            INamedTypeSymbol type => type.BaseType,
            IMethodSymbol method => method.OverriddenMethod,
            IPropertySymbol property => property.OverriddenProperty,
            _ => null,
        };
        ISymbol? source = overridden ?? symbol.ContainingType?.AllInterfaces
            .SelectMany(contract => contract.GetMembers())
            .Where(IsVisible)
            .FirstOrDefault(declared =>
                SymbolEqualityComparer.Default.Equals(symbol, symbol.ContainingType.FindImplementationForInterfaceMember(declared)));
        return source?.OriginalDefinition;
    }

    private static bool IsVisible(ISymbol symbol) => symbol.DeclaredAccessibility switch
    {
        Accessibility.Public => symbol.ContainingType is null || IsVisible(symbol.ContainingType),
        Accessibility.Protected or Accessibility.ProtectedOrInternal => !symbol.ContainingType.IsSealed && IsVisible(symbol.ContainingType),
        _ => false,
    };

    /// <summary>An overload may lack some parameters of the one that it inherits from.</summary>
    private static bool AppliesTo(ISymbol symbol, XElement part) =>
        part.Name != "param" || symbol is not IMethodSymbol method || method.Parameters.Any(parameter => parameter.Name == Name(part));

    private static bool HasOwn(XElement member, XElement part) =>
        member.Elements(part.Name).Any(own => own.FirstAttribute?.Value == part.FirstAttribute?.Value);

    private static string Name(XElement element) => element.Attribute("name")!.Value;
}
