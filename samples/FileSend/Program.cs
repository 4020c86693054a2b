using System.Runtime.InteropServices;
using FileSend;
using Wire;

const string Usage = """
    Sends one file from one process to another, encrypted.

      FileSend receive [--into FOLDER] [OPTIONS]
      FileSend send ADDRESS FILE [OPTIONS]

    receive    Prints its address, takes one file from whoever sends first, and exits. It never overwrites.
    --into     Default ./received
    ADDRESS    The address or the ticket that the receiver printed. A plain HOST:PORT works too, but trusts whoever
               answers there.

    --seed ADDRESS      A relay, such as samples/Relay. The receiver then prints a ticket, which reaches it behind a NAT.
                        The sender needs only the ticket. Repeat it for more relays.
    --listen IP:PORT    Default *:0, a free port on all addresses. But a receiver with no seed takes 127.0.0.1:0, for this
                        machine alone. For other machines: 0.0.0.0:9000.
    --secret-file FILE  The relay's secret, which both sides need. The variable Wire__NetworkSecret can hold it instead.
    --key-file FILE     Keeps the same id from run to run, for a relay that allows only some. Created if it is missing.

    Both sides print the path, "Relayed" or "Direct", and again when it changes.
    Exits with 0 when the file is saved and its SHA-256 matches, 1 when the transfer fails, 2 on bad arguments.
    """;

if (args.Any(argument => argument is "--help" or "-h"))
{
    Console.WriteLine(Usage);
    return 0;
}

using var stop = new CancellationTokenSource();
using var interrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Stop);
using var terminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Stop);
try
{
    await (args switch
    {
        ["send", .. string[] rest] => SendAsync(new Arguments("send", rest)),
        ["receive", .. string[] rest] => ReceiveAsync(new Arguments("receive", rest)),
        _ => throw new ArgumentException("The first argument is send or receive."),
    });
    return 0;
}
catch (Exception exception) when (exception is ArgumentException or InvalidDataException)
{
    Console.Error.WriteLine($"{exception.Message}\nFileSend --help shows how to use it.");
    return 2;
}
catch (Exception exception) when (exception is WireException or IOException or UnauthorizedAccessException or OperationCanceledException)
{
    Console.Error.WriteLine(stop.IsCancellationRequested ? "Interrupted." : $"Failed: {exception.Message}");
    return 1;
}

Task SendAsync(Arguments arguments) => arguments.Operands is [string address, string path]
    ? Sender.RunAsync(arguments.ToOptions("*:0"), address, path, stop.Token)
    : throw new ArgumentException("send takes an address and a file. Put quotes around either if it has spaces.");

// A node on loopback could reach no seed on another machine.
Task ReceiveAsync(Arguments arguments) =>
    Receiver.RunAsync(arguments.ToOptions(arguments.HasSeeds ? "*:0" : "127.0.0.1:0"), arguments.Folder, stop.Token);

// The first signal lets the transfer clean up and tell its peer. A second one ends the process.
void Stop(PosixSignalContext signal)
{
    signal.Cancel = !stop.IsCancellationRequested;
    stop.Cancel();
}
