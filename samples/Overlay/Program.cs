using Overlay;
using Wire;

const string Usage = $"""
    A small Pastry: a hash table spread over a ring of nodes.

      Overlay                                      Runs 100 nodes here, stores keys, stops a fifth, and reads the keys back.
      Overlay --listen IP:PORT                     Starts a ring of one node, with a prompt.
      Overlay [--listen IP:PORT] --join ADDRESS    Joins the ring of the node at ADDRESS, or at HOST:PORT.

    --listen defaults to 127.0.0.1:0, a free port for this machine alone. Anyone who can reach a node can join its ring.
    --join takes several, with commas between. Nodes behind NATs reach each other if they join through the same public node.
    At the prompt: {Prompt.Commands}
    """;

try
{
    switch (args)
    {
        case []:
            return await Demonstration.RunAsync() ? 0 : 1;
        case ["--listen", string listen]:
            await Prompt.RunAsync(listen, join: null);
            return 0;
        case ["--join", string join]:
            await Prompt.RunAsync("127.0.0.1:0", join);
            return 0;
        case ["--listen", _, "--join", _] or ["--join", _, "--listen", _]:
            await Prompt.RunAsync(ValueOf("--listen"), ValueOf("--join"));
            return 0;
        case ["--help" or "-h"]:
            Console.WriteLine(Usage);
            return 0;
        default:
            Console.Error.WriteLine(Usage);
            return 2;
    }
}
catch (Exception exception) when (exception is WireException or TimeoutException or ArgumentException)
{
    Console.Error.WriteLine(exception is TimeoutException ? "The ring did not answer." : exception.Message);
    return exception is ArgumentException ? 2 : 1;
}

string ValueOf(string option) => args[0] == option ? args[1] : args[3];
