// Copies an assembly's XML documentation, keeping only what a user of the assembly can see.
using System.Xml.Linq;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using PublicDocs;

if (args is not [string input, string assemblyList, string output])
{
    Console.Error.WriteLine("Usage: PublicDocs INPUT.xml ASSEMBLIES.txt OUTPUT.xml");
    Console.Error.WriteLine("ASSEMBLIES.txt has a path on each line: the documented assembly, and all that it references.");
    return 2;
}

var assemblies = File.ReadLines(assemblyList).Select(path => MetadataReference.CreateFromFile(path));
var user = CSharpCompilation.Create("User", references: assemblies);
var docs = XDocument.Load(input, LoadOptions.PreserveWhitespace);
try
{
    new Trimmer(user, docs).Trim();
}
catch (InvalidDataException exception)
{
    Console.Error.WriteLine($"{input}: error: {exception.Message}");
    return 1;
}

docs.Save(output);
return 0;
