using Wire.Release1;
using Wire.Release1.Api;
using Wire.Release1.Mixing;

// A user of release 1. .ci/release1 runs this one binary beside release 1's assemblies and beside today's.
Task? command = args switch
{
    ["assemblies"] => Task.Run(Assemblies.PrintHashes),
    ["surface"] => Task.Run(Assemblies.PrintSurface),
    ["use"] => UseAsync(),
    ["save", var folder] => Task.Run(() => SavedData.Save(folder)),
    ["open", var folder] => Task.Run(() => SavedData.Open(folder)),
    ["mix", var oldProgram, var newProgram] => new Scenarios(oldProgram, newProgram).RunAsync(),
    ["node", var mode] => RemoteControl.ServeAsync(Enum.Parse<NodeMode>(mode)),
    _ => null,
};

if (command is null)
{
    Console.Error.WriteLine("""
        Usage: Wire.Release1 COMMAND
          assemblies     prints the SHA-256 of each of Wire's assemblies that it loads
          surface        prints their public members
          use            calls a broad part of the API, and checks the results
          save FOLDER    writes key files, ids and addresses
          open FOLDER    checks that those open with the same values
          mix OLD NEW    has nodes in two copies of this program talk to each other
          node MODE      one such node, which obeys its standard input
        """);
    return 2;
}

try
{
    await command;
    return 0;
}
catch (Exception exception)
{
    Console.Error.WriteLine(exception);
    return 1;
}

static async Task UseAsync()
{
    await CoreApi.UseAsync().WaitAsync(Check.Patience);
    await HostingApi.UseAsync().WaitAsync(Check.Patience);
    await TestingApi.UseAsync().WaitAsync(Check.Patience);
}
