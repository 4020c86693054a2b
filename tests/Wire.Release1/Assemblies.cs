using System.Reflection;
using System.Security.Cryptography;
using Microsoft.Extensions.DependencyInjection;
using Wire.Testing;

namespace Wire.Release1;

/// <summary>Describes the assemblies of Wire that this process has really loaded.</summary>
internal static class Assemblies
{
    private static readonly Assembly[] Loaded =
        [typeof(WireNode).Assembly, typeof(WireHostingExtensions).Assembly, typeof(Simulation).Assembly];

    /// <summary>In the form that <c>sha256sum --check</c> reads.</summary>
    public static void PrintHashes()
    {
        foreach (string path in Loaded.Select(assembly => assembly.Location))
        {
            string hash = Convert.ToHexStringLower(SHA256.HashData(File.ReadAllBytes(path)));
            Console.WriteLine($"{hash}  {Path.GetFileName(path)}");
        }
    }

    /// <summary>One line for each thing that a compiled program can depend on, whether or not this one does.</summary>
    public static void PrintSurface()
    {
        foreach (Type type in Loaded.SelectMany(assembly => assembly.GetExportedTypes()))
        {
            IEnumerable<string> facts =
            [
                $"is a {(type.IsValueType ? "value" : "reference")} type",
                .. type.GetInterfaces().Where(contract => contract.IsVisible).Select(contract => $"implements {contract}"),
                .. type.GetMembers().Where(member => member.DeclaringType == type).Select(Describe),
            ];

            foreach (string fact in facts)
            {
                Console.WriteLine($"{type.Assembly.GetName().Name}: {type} {fact}");
            }
        }
    }

    private static string Describe(MemberInfo member) => member switch
    {
        FieldInfo { IsLiteral: true } constant => $"has {constant} = {constant.GetRawConstantValue()}",

        // A modifier, such as that of an init accessor, is part of the signature.
        MethodInfo method => $"has {(method.IsStatic ? "static" : "instance")} {method}"
            + string.Concat(method.ReturnParameter.GetRequiredCustomModifiers().Select(modifier => $" {modifier.Name}")),
        _ => $"has {member}",
    };
}
